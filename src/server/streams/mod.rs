//! TCP ports, UDP ports and passthrough hosts, whose bytes are passed on unread.

mod client_hello;
mod datagrams;
pub mod passthrough;
mod record;
mod relay;
pub mod route;
mod splice;
pub mod tcp;
pub mod udp;
