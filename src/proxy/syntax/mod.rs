//! The syntax of header fields and URIs. Nothing here knows of a request's state.

pub mod fields;
pub mod html;
pub mod uri;
