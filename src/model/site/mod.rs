//! A site, as the route table holds it.

pub mod definition;
pub mod guard_scope;
pub mod policy;
pub mod stream;
