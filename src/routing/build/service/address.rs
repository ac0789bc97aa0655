//! The address at which the proxy reaches a container.

use std::collections::HashMap;
use std::net::IpAddr;

use super::remote;
use crate::model::{
    Attachment, Container, INGRESS, JoinObstacle, Networking, Phase, ProxyNetworks,
};

pub fn backend_address(
    container: &Container,
    proxy_networks: &ProxyNetworks,
    prefer_ipv6: bool,
) -> Option<IpAddr> {
    if let Some(host) = &container.host {
        return remote::routable_address(container, host);
    }
    match (&container.networking, &proxy_networks.networks) {
        (Networking::Host, _) => proxy_networks.own_machine(),
        (Networking::Attached(theirs), ours) => {
            let reachable = |(name, network): &(&String, &Attachment)| {
                *name != INGRESS
                    && ours
                        .as_ref()
                        .map_or(network.bridged, |ours| ours.contains_key(*name))
            };
            // A network that has been joined for another container may be left at any time.
            let has_given = theirs
                .iter()
                .filter(reachable)
                .any(|(name, _)| !proxy_networks.has_joined(name));
            let networks = || {
                let shared = theirs.iter().filter(reachable);
                let lasting =
                    shared.filter(|(name, _)| !has_given || !proxy_networks.has_joined(name));
                lasting.map(|(_, network)| network)
            };
            let ipv4 = networks()
                .find_map(|network| network.ipv4)
                .map(IpAddr::from);
            let ipv6 = networks()
                .find_map(|network| network.ipv6)
                .map(IpAddr::from);
            if prefer_ipv6 {
                ipv6.or(ipv4)
            } else {
                ipv4.or(ipv6)
            }
        }
    }
}

/// Why a container has no address for us.
pub struct Unreachable {
    pub cause: Cause,
    pub fix: String,
}

#[derive(Debug, thiserror::Error)]
pub enum Cause {
    #[error("no overlay network shared with the proxy")]
    NoSharedOverlay,
    #[error("it uses the host's network, and the proxy is on internal networks only")]
    HostOutOfReach,
    #[error("it is on no bridge network")]
    NoBridge,
    #[error("no network shared with the proxy")]
    NoSharedNetwork,
    #[error(transparent)]
    NotJoinable(JoinObstacle),
}

pub fn why_unreachable(container: &Container, proxy_networks: &ProxyNetworks) -> Unreachable {
    if let Some(Err(obstacle)) = proxy_networks.joinable(container) {
        return Unreachable {
            fix: obstacle.fix(),
            cause: Cause::NotJoinable(obstacle),
        };
    }
    let proxy = proxy_networks.container.as_deref().unwrap_or("gangplank");
    let connect =
        |network: &str, who: &str| format!("run \"docker network connect {network} {who}\"");
    let overlay = proxy_networks
        .networks
        .iter()
        .flatten()
        .find(|(name, network)| !network.bridged && *name != INGRESS);
    match (&container.networking, &proxy_networks.networks) {
        _ if let Some(service) = &container.service => {
            let join =
                |(name, _)| format!("run \"docker service update --network-add {name} {service}\"");
            let fix = overlay.map_or_else(
                || format!("put the proxy and {service} on one overlay network"),
                join,
            );
            Unreachable {
                cause: Cause::NoSharedOverlay,
                fix,
            }
        }
        (Networking::Host, _) => Unreachable {
            cause: Cause::HostOutOfReach,
            fix: connect("bridge", proxy),
        },
        (Networking::Attached(_), None) => Unreachable {
            cause: Cause::NoBridge,
            fix: connect("bridge", &container.name),
        },
        (Networking::Attached(theirs), Some(ours)) => {
            let usable = |name: &&String| !["none", INGRESS].contains(&name.as_str());
            let fix = match theirs
                .keys()
                .filter(usable)
                .find(|name| !ours.contains_key(*name))
            {
                Some(network) => format!(
                    "{}, or set GANGPLANK_JOIN_NETWORKS=true on the proxy",
                    connect(network, proxy)
                ),
                None => connect(
                    ours.keys().find(usable).map_or("bridge", String::as_str),
                    &container.name,
                ),
            };
            Unreachable {
                cause: Cause::NoSharedNetwork,
                fix,
            }
        }
    }
}

/// What Docker's DNS would answer, which a proxy on the host's network or with `RESOLVERS` cannot
/// ask.
pub fn container_names<'a>(
    containers: impl Iterator<Item = &'a Container>,
    proxy_networks: &ProxyNetworks,
    prefer_ipv6: bool,
) -> HashMap<String, Vec<IpAddr>> {
    let mut names: HashMap<String, Vec<IpAddr>> = HashMap::new();
    // Another host has its own names, which may be the same as ours.
    let is_candidate =
        |container: &&Container| container.phase == Phase::Running && container.host.is_none();
    for container in containers.filter(is_candidate) {
        let Some(address) = backend_address(container, proxy_networks, prefer_ipv6) else {
            continue;
        };
        let Networking::Attached(networks) = &container.networking else {
            continue;
        };
        let here = networks
            .values()
            .filter(|network| network.has_address(address));
        // No container may take a public name for itself.
        for name in here
            .flat_map(|network| &network.aliases)
            .chain([&container.name])
            .filter(|name| !name.contains('.'))
        {
            let addresses = names.entry(name.to_ascii_lowercase()).or_default();
            if !addresses.contains(&address) {
                addresses.push(address);
            }
        }
    }
    names
}
