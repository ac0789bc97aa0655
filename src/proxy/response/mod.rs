//! The proxy's own responses, and what every response gets on its way out.

pub mod body;
mod date;
pub mod filters;
pub mod finish;
mod headers;
pub mod login_page;
pub mod pages;
pub mod redirect;
