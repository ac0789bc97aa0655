//! Traefik's labels and dynamic files, as routers, services and middlewares. `routing` joins those
//! of all containers.
//!
//! A file's document is flattened to labels, so `options` is the one way in which both are read.

pub mod authentication;
pub mod definitions;
pub mod document;
pub mod entry_points;
pub mod exposing;
pub mod headers;
pub mod middleware;
pub mod options;
pub mod reference;
pub mod router;
pub mod rule;
pub mod service;
pub mod settings;
pub mod streams;
mod templates;
#[cfg(test)]
mod tests;
pub mod tls;
