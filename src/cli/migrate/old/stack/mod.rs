//! Which containers make up the old proxy: nginx-proxy, or nginx beside docker-gen, and perhaps a
//! companion.

mod command;
mod find;
mod links;
mod roles;
#[cfg(test)]
pub mod tests;

pub use command::{option, words};
pub use find::{NotFound, Stack};
pub use links::is_named;
pub use links::on_host;
