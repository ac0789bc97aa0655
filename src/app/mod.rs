//! Wires the parts together, and runs them until a signal says to stop.

mod access;
mod agent;
mod data_plane;
mod failure;
mod issuance;
mod operator;
mod ports;
mod process;
mod proxy;
mod signals;

#[cfg(test)]
pub use access::{keep_current as keep_access_current, open as open_access};
#[cfg(test)]
pub use data_plane::{data_plane, profiles};

use crate::config::ProxyConfig;
use crate::model::Diagnostic;
use crate::ports::Activated;

pub fn serve(config: ProxyConfig) -> Result<(), Diagnostic> {
    let activated = Activated::take();
    process::run(config, async |process| proxy::run(process, activated).await)
}

/// The half of the split mode that holds Docker's socket.
pub fn serve_as_agent(config: ProxyConfig) -> Result<(), Diagnostic> {
    process::run(config, agent::run)
}

pub fn hold_ports(config: ProxyConfig) -> Result<(), Diagnostic> {
    process::run(config, ports::run)
}
