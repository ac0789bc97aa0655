//! What we know of a container, and of our own place among the networks.
//!
//! An agent sends these to its proxies as JSON, so a new field needs `#[serde(default)]`.

use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

/// Swarm's network for its routing mesh. Containers on it cannot reach each other.
pub const INGRESS: &str = "ingress";

#[derive(Debug, Clone, PartialEq, Default, Serialize, Deserialize)]
pub struct Container {
    pub id: String,
    pub name: String,
    pub settings: RawSettings,
    /// It is no container, but an entry in one of the operator's files.
    pub declared: bool,
    /// The Swarm service that it is a task of.
    #[serde(default)]
    pub service: Option<String>,
    /// `docker compose run` has made it, with the settings of its service.
    #[serde(default)]
    pub is_one_off: bool,
    /// Set when the container exposes one port only, and that is a TCP port.
    pub only_port: Option<u16>,
    pub exposes_ports: bool,
    pub networking: Networking,
    pub phase: Phase,
    pub health: Health,
    pub created: Timestamp,
    /// With the id, this tells one run of a container from the next.
    pub started: Timestamp,
    /// How often Docker's restart policy has revived it since somebody last started it.
    pub restarts: u32,
    pub stop_signal: Option<i32>,
    pub stop_timeout: Option<Duration>,
}

/// The variables and labels that are ours, still as text.
#[derive(Debug, Clone, PartialEq, Default, Serialize, Deserialize)]
pub struct RawSettings {
    pub variables: BTreeMap<String, String>,
    pub labels: BTreeMap<String, String>,
    /// Names that look meant for us but are no setting here. Their values are not kept.
    pub strays: BTreeSet<String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Default, Serialize, Deserialize)]
pub enum Phase {
    /// Created and not yet started.
    Created,
    #[default]
    Running,
    Paused,
    /// Running, but told to stop.
    Stopping,
    /// Exited, and waiting for Docker's restart policy.
    Restarting,
    /// Exited or removed a moment ago. Its routes stay, so that requests can wait for a successor.
    Gone,
}

impl Phase {
    /// As the debug endpoint gives it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Created => "created",
            Self::Running => "running",
            Self::Paused => "paused",
            Self::Stopping => "stopping",
            Self::Restarting => "restarting",
            Self::Gone => "gone",
        }
    }

    /// Whether the container has a process, and so still owns its addresses.
    pub fn is_alive(self) -> bool {
        matches!(self, Self::Running | Self::Paused | Self::Stopping)
    }
}

/// Ordered from best to worst.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Default, Serialize, Deserialize)]
pub enum Health {
    /// Healthy, or without a check.
    #[default]
    Good,
    Starting,
    Unhealthy,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum Networking {
    Host,
    /// By network name.
    Attached(BTreeMap<String, Attachment>),
}

impl Default for Networking {
    fn default() -> Self {
        Self::Attached(BTreeMap::new())
    }
}

/// A container's place on one network.
#[derive(Debug, Clone, PartialEq, Default, Serialize, Deserialize)]
pub struct Attachment {
    pub ipv4: Option<Ipv4Addr>,
    pub ipv6: Option<Ipv6Addr>,
    /// The names that Docker's DNS knows it by here, besides its own.
    pub aliases: Vec<String>,
    /// The host's address on this network. Internal networks have none.
    pub gateway: Option<IpAddr>,
    /// Its IPv6 address, where it has both.
    #[serde(default)]
    pub ipv6_gateway: Option<IpAddr>,
    /// Whether the host's own network stack has a route to it.
    pub bridged: bool,
}

/// Where the proxy itself runs.
#[derive(Debug, Clone, PartialEq, Default, Serialize, Deserialize)]
pub struct ProxyNetworks {
    /// Our container's name, if we are in one.
    pub container: Option<String>,
    /// `None` in the host's network stack, whether in a container or not.
    pub networks: Option<BTreeMap<String, Attachment>>,
}

impl ProxyNetworks {
    pub fn of(own: &Container) -> Self {
        let networks = if let Networking::Attached(networks) = &own.networking {
            Some(networks.clone())
        } else {
            None
        };
        Self {
            container: Some(own.name.clone()),
            networks,
        }
    }
}
