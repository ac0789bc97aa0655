//! Where listening sockets come from: our own `bind`, systemd, or `gangplank ports`.
//!
//! The last two keep a socket open while the proxy is replaced, so that clients wait in its queue.

mod bind;
mod client;
mod holder;
mod protocol;
mod source;
mod systemd;
#[cfg(test)]
mod tests;

pub use bind::{Binding, explain};
pub use client::{HolderClient, HolderState};
pub use holder::hold_ports;
pub use source::PortSource;
pub use systemd::Activated;
