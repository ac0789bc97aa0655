//! Backends, and how requests reach them.

pub mod backend;
pub mod external;
pub mod forward;
pub mod health;
pub mod retries;
pub mod tls;
