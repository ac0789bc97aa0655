//! The control socket, by which subcommands reach the running server.

mod protocol;
mod socket;

pub use protocol::{Command, Done, Reply};
pub use socket::{Call, Desks, Socket, ask};
