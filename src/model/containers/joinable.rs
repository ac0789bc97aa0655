//! Which of a container's networks the proxy can join and still keep its default route.
//!
//! Docker moves a container's published ports along with that route, which cuts every client off.

use std::cmp::Reverse;

use super::container::{Attachment, Container, GatewayChoice, Networking, ProxyNetworks};

/// Why none of a container's networks can be joined.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum JoinObstacle {
    #[error("it is on no bridge network that the proxy could join")]
    NoBridge,
    #[error("joining {network} would give the proxy a default route, which it has not now")]
    NoGateway { network: String },
    #[error("joining {network} would move the proxy's default route, because it has IPv6")]
    HasIpv6 { network: String, gateway: String },
    #[error("joining {network} would move the proxy's default route away from {gateway}")]
    SortsFirst { network: String, gateway: String },
}

impl JoinObstacle {
    pub const RENAME_FIX: &str = "give the proxy a network whose name sorts first, such as \
        0-gangplank, or upgrade to Docker 28";

    pub fn fix(&self) -> String {
        match self {
            Self::NoBridge => "put it on a bridge network, or on one of the proxy's".into(),
            Self::NoGateway { .. } => "give the proxy a bridge network that is not internal, \
                with a name that sorts first, such as 0-gangplank"
                .into(),
            Self::HasIpv6 { gateway, .. } => format!("set enable_ipv6 on the network {gateway}"),
            Self::SortsFirst { .. } => Self::RENAME_FIX.into(),
        }
    }
}

impl ProxyNetworks {
    /// The network that has the proxy's default route, if Docker goes by names.
    pub fn gateway_network(&self) -> Option<(&String, &Attachment)> {
        let networks = self.networks.iter().flatten();
        networks
            .filter(|(_, network)| network.gateway.is_some() && !network.is_joined)
            .min_by_key(|(name, network)| rank(name, network))
    }

    /// In name order, and never empty. `None` where joining is off, or is not how such a container
    /// is reached.
    pub fn joinable<'a>(
        &self,
        container: &'a Container,
    ) -> Option<Result<Vec<(&'a String, &'a Attachment)>, JoinObstacle>> {
        let choice = self.joining?;
        let Networking::Attached(theirs) = &container.networking else {
            return None;
        };
        if self.networks.is_none() || container.host.is_some() || container.service.is_some() {
            return None;
        }
        let mut joinable = Vec::new();
        let mut obstacle = JoinObstacle::NoBridge;
        let has_address = |network: &Attachment| network.ipv4.is_some() || network.ipv6.is_some();
        for (name, network) in theirs {
            if network.bridged && has_address(network) {
                match self.obstacle(choice, name, network) {
                    Some(found) => obstacle = found,
                    None => joinable.push((name, network)),
                }
            }
        }
        Some(if joinable.is_empty() {
            Err(obstacle)
        } else {
            Ok(joinable)
        })
    }

    fn obstacle(
        &self,
        choice: GatewayChoice,
        name: &str,
        theirs: &Attachment,
    ) -> Option<JoinObstacle> {
        if theirs.internal {
            return None;
        }
        let network = name.to_owned();
        let Some((gateway, ours)) = self.gateway_network() else {
            return Some(JoinObstacle::NoGateway { network });
        };
        let sorts_first = rank(name, theirs) < rank(gateway, ours);
        let gateway = gateway.clone();
        if theirs.ipv6_gateway.is_some() && ours.ipv6_gateway.is_none() {
            return Some(JoinObstacle::HasIpv6 { network, gateway });
        }
        (choice == GatewayChoice::ByName && sorts_first)
            .then_some(JoinObstacle::SortsFirst { network, gateway })
    }
}

/// The least wins the default route.
fn rank<'a>(name: &'a str, network: &Attachment) -> (Reverse<bool>, &'a str) {
    (Reverse(network.ipv6_gateway.is_some()), name)
}
