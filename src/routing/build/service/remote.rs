//! The address at which the proxy reaches a container on one of `GANGPLANK_HOSTS`.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use crate::model::{
    Container, HostAddress, Networking, ProxyNetworks, PublishedPort, RemoteHost, is_own_machine,
};

const DEFAULT_BRIDGE: IpAddr = IpAddr::V4(Ipv4Addr::new(172, 17, 0, 1));

#[derive(Debug, PartialEq, thiserror::Error)]
pub enum OutOfReach {
    #[error("its host has no address that the proxy can use")]
    NoHostAddress,
    #[error("its host does not publish port {0}")]
    Unpublished(String),
    #[error("its host publishes port {0} on loopback or a bridge only")]
    OnLoopback(String),
}

impl OutOfReach {
    pub fn fix(&self) -> String {
        match self {
            Self::NoHostAddress => "add ?address=IP to the host in GANGPLANK_HOSTS".into(),
            Self::Unpublished(port) | Self::OnLoopback(port) => format!(
                "publish it with ports: [\"ADDRESS::{port}\"] on an address of that host which \
                 the proxy reaches, or add ?routable=RANGE to the host in GANGPLANK_HOSTS"
            ),
        }
    }
}

pub fn routable_address(container: &Container, host: &RemoteHost) -> Option<IpAddr> {
    let Networking::Attached(networks) = &container.networking else {
        return None;
    };
    let ipv4 = networks.values().filter_map(|network| network.ipv4);
    let ipv6 = networks.values().filter_map(|network| network.ipv6);
    let mut addresses = ipv4.map(IpAddr::from).chain(ipv6.map(IpAddr::from));
    addresses
        .find(|ip| !is_own_machine(*ip) && host.routable.iter().any(|range| range.contains(ip)))
}

/// Where the host itself takes connections for the container's `port`.
pub fn address_on_host(
    container: &Container,
    host: &RemoteHost,
    proxy_networks: &ProxyNetworks,
    port: u16,
    udp: bool,
) -> Result<SocketAddr, OutOfReach> {
    let host_ip = match host.address {
        HostAddress::Ip(ip) => Some(ip),
        HostAddress::ThisMachine => proxy_networks.own_machine(),
        HostAddress::Unresolved => None,
    };
    let host_ip = host_ip.ok_or(OutOfReach::NoHostAddress)?;
    let Networking::Attached(networks) = &container.networking else {
        return Ok(SocketAddr::new(host_ip, port));
    };
    let bindings = || {
        let all = container.published.iter();
        all.filter(|published| published.inner == port && published.udp == udp)
    };
    let is_bridge = |ip| {
        let theirs = networks.values();
        let mut all = theirs.chain(
            proxy_networks
                .networks
                .iter()
                .flat_map(|ours| ours.values()),
        );
        ip == DEFAULT_BRIDGE || all.any(|network| network.is_reached_at(ip))
    };
    let address_of = |published: &PublishedPort| {
        let ip = if published.address.is_unspecified() {
            host_ip
        } else {
            published.address
        };
        // Another host's loopback, or its 172.17.0.1, would be taken for our own.
        let is_theirs = if is_own_machine(ip) {
            ip.is_loopback() && host_ip.is_loopback()
        } else {
            ip == host_ip || host.address == HostAddress::ThisMachine || !is_bridge(ip)
        };
        is_theirs.then_some(SocketAddr::new(ip, published.outer))
    };
    // Docker may give the two families different ports.
    let best = bindings()
        .filter_map(|published| Some((published.address, address_of(published)?)))
        .min_by_key(|(bound, to)| (bound.is_ipv4() != host_ip.is_ipv4(), to.ip() != host_ip));
    let written = || format!("{port}{}", if udp { "/udp" } else { "" });
    match best {
        Some((_, address)) => Ok(address),
        None if bindings().next().is_some() => Err(OutOfReach::OnLoopback(written())),
        None => Err(OutOfReach::Unpublished(written())),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_published_port_is_found_on_its_hosts_address_and_never_on_our_loopback() {
        let on_loopback = Err(OutOfReach::OnLoopback("80".into()));
        for (host_ip, bindings, expected) in [
            ("10.0.0.2", "0.0.0.0:8080", Ok("10.0.0.2:8080")),
            ("10.0.0.2", "[::]:8081 0.0.0.0:8080", Ok("10.0.0.2:8080")),
            ("fd00::2", "0.0.0.0:8080 [::]:8081", Ok("[fd00::2]:8081")),
            (
                "10.0.0.2",
                "10.9.9.9:8081 10.0.0.2:8080",
                Ok("10.0.0.2:8080"),
            ),
            ("10.0.0.2", "10.9.9.9:8080", Ok("10.9.9.9:8080")),
            ("127.0.0.1", "127.0.0.1:8080", Ok("127.0.0.1:8080")),
            ("10.0.0.2", "127.0.0.1:9090", on_loopback),
            (
                "10.0.0.2",
                "169.254.169.254:80",
                Err(OutOfReach::OnLoopback("80".into())),
            ),
            (
                "10.0.0.2",
                "172.17.0.1:8080",
                Err(OutOfReach::OnLoopback("80".into())),
            ),
            ("10.0.0.2", "", Err(OutOfReach::Unpublished("80".into()))),
        ] {
            let publish = |binding: &str| {
                let outer: SocketAddr = binding.parse().unwrap();
                PublishedPort {
                    inner: 80,
                    udp: false,
                    address: outer.ip(),
                    outer: outer.port(),
                }
            };
            let container = Container {
                published: bindings.split_whitespace().map(publish).collect(),
                ..Container::default()
            };
            let host = RemoteHost {
                name: "b".into(),
                address: HostAddress::Ip(host_ip.parse().unwrap()),
                routable: Vec::new(),
            };
            let find = |udp| address_on_host(&container, &host, &ProxyNetworks::default(), 80, udp);
            assert_eq!(
                find(false),
                expected.map(|text| text.parse().unwrap()),
                "{bindings}"
            );
            assert_eq!(find(true), Err(OutOfReach::Unpublished("80/udp".into())));
        }
    }
}
