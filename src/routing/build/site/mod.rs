//! The site of a host that containers claim. `assemble` makes it out of its `frontend` and its
//! `routes`, and `ports` puts it and its `aliases` into the route table.

mod aliases;
pub mod assemble;
pub mod callback;
mod certificates;
mod debug_endpoint;
mod files;
mod frontend;
pub mod ports;
mod retained;
mod routes;
