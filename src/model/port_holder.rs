//! What `gangplank ports` tells a proxy of itself.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};

/// It is sent between versions, so a new field needs `#[serde(default)]`.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct PortHolder {
    /// Differs for each run.
    pub instance: u64,
    /// The ids or names that its container may have.
    pub container: Vec<String>,
    /// The addresses from which Docker relays clients to its ports.
    pub gateways: Vec<IpAddr>,
}

/// Who keeps listening sockets open while the proxy is replaced.
#[derive(Debug, Clone, Default, PartialEq)]
pub enum PortKeeper {
    #[default]
    Nobody,
    /// With the ports that it has opened.
    Systemd(Vec<u16>),
    Holder(PortHolder),
}
