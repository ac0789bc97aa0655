//! The addresses from which Docker relays clients to the proxy, and so hides who they are.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::{IpNet, Ipv4Net};

use super::docker::identity;
use crate::model::{INGRESS, PortHolder, PortKeeper, ProxyNetworks};

pub fn gateways(proxy_networks: &ProxyNetworks, port_keeper: &PortKeeper) -> Vec<IpNet> {
    let is_lost = proxy_networks.container.is_none() && identity::in_container();
    let mut gateways = among(proxy_networks, is_lost, || read_table("route"));
    let is_on_host_network =
        proxy_networks.networks.is_none() && proxy_networks.container.is_some();
    if let PortKeeper::Holder(holder) = port_keeper
        && !(is_on_host_network && holder.gateways == own_routers())
    {
        gateways.extend(holder.gateways.iter().copied().map(IpNet::from));
    }
    gateways
}

/// This process as a holder of ports, which has no Docker to ask.
pub fn as_port_holder() -> PortHolder {
    PortHolder {
        instance: fastrand::u64(..),
        container: identity::candidates(),
        gateways: if identity::in_container() {
            own_routers()
        } else {
            Vec::new()
        },
    }
}

fn own_routers() -> Vec<IpAddr> {
    let ipv4 = parse_routes(&read_table("route")).into_iter();
    let ipv4 = ipv4.map(|(_, router)| IpAddr::from(router));
    let ipv6 = parse_ipv6_routers(&read_table("ipv6_route")).into_iter();
    let routers = ipv4.chain(ipv6.map(IpAddr::from));
    routers.filter(|router| !router.is_unspecified()).collect()
}

fn read_table(name: &str) -> String {
    std::fs::read_to_string(format!("/proc/net/{name}")).unwrap_or_default()
}

fn parse_ipv6_routers(table: &str) -> Vec<Ipv6Addr> {
    let router = |line: &str| {
        let next_hop = line.split_whitespace().nth(4)?;
        u128::from_str_radix(next_hop, 16).ok().map(Ipv6Addr::from)
    };
    table.lines().filter_map(router).collect()
}

/// `is_lost` says that we are in a container which Docker has not described.
fn among(
    proxy_networks: &ProxyNetworks,
    is_lost: bool,
    routing_table: impl FnOnce() -> String,
) -> Vec<IpNet> {
    let Some(networks) = &proxy_networks.networks else {
        let routes = if is_lost {
            parse_routes(&routing_table())
        } else {
            Vec::new()
        };
        let routers = routes
            .into_iter()
            .map(|(_, router)| router)
            .filter(|router| !router.is_unspecified());
        return routers.map(|router| Ipv4Net::from(router).into()).collect();
    };
    // The gateway of a macvlan or ipvlan network is a real router, which relays nobody.
    let bridges = networks.values().filter(|network| network.bridged);
    let mut gateways: Vec<_> = bridges
        .flat_map(|bridge| [bridge.gateway, bridge.ipv6_gateway])
        .flatten()
        .map(IpNet::from)
        .collect();
    if networks
        .values()
        .any(|network| !network.bridged && network.gateway.is_none())
    {
        // On an overlay network, published ports come over `docker_gwbridge` and `ingress`, where
        // no client lives.
        let own = || {
            networks
                .iter()
                .filter(|(name, _)| *name != INGRESS)
                .filter_map(|(_, network)| network.ipv4)
        };
        let links = parse_routes(&routing_table())
            .into_iter()
            .filter(|(_, router)| router.is_unspecified());
        let unlisted = links
            .map(|(range, _)| range)
            .filter(|range| !own().any(|address| range.contains(&address)));
        gateways.extend(unlisted.map(IpNet::from));
    }
    gateways
}

/// The range and the router of each route over one of Docker's interfaces.
fn parse_routes(table: &str) -> Vec<(Ipv4Net, Ipv4Addr)> {
    let address = |hex: &str| {
        u32::from_str_radix(hex, 16)
            .ok()
            .map(|bits| Ipv4Addr::from(bits.to_ne_bytes()))
    };
    let route = |line: &str| {
        let fields: Vec<_> = line.split_whitespace().collect();
        let [interface, destination, router, _, _, _, _, mask, ..] = fields[..] else {
            return None;
        };
        let range = Ipv4Net::with_netmask(address(destination)?, address(mask)?).ok()?;
        interface
            .starts_with("eth")
            .then_some((range, address(router)?))
    };
    table.lines().filter_map(route).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Attachment;

    fn table() -> String {
        let hex = |address: &str| {
            format!(
                "{:08X}",
                u32::from_ne_bytes(address.parse::<Ipv4Addr>().unwrap().octets())
            )
        };
        let routes = [
            ("eth2", "0.0.0.0", "172.18.0.1", "0.0.0.0"),
            ("eth0", "10.0.0.0", "0.0.0.0", "255.255.255.0"),
            ("eth1", "10.0.1.0", "0.0.0.0", "255.255.255.0"),
            ("eth2", "172.18.0.0", "0.0.0.0", "255.255.0.0"),
            ("wg0", "10.13.13.0", "0.0.0.0", "255.255.255.0"),
        ];
        let line = |(interface, to, via, mask)| {
            format!(
                "{interface}\t{}\t{}\t0001\t0\t0\t0\t{}\t0\t0\t0\n",
                hex(to),
                hex(via),
                hex(mask)
            )
        };
        format!(
            "Iface\tDestination\tGateway\tFlags\tRefCnt\tUse\tMetric\tMask\tMTU\n{}",
            routes.map(line).concat()
        )
    }

    fn found(networks: Option<Vec<(&str, Attachment)>>, is_lost: bool) -> Vec<String> {
        let networks = networks.map(|all| {
            all.into_iter()
                .map(|(name, network)| (name.to_owned(), network))
                .collect()
        });
        among(
            &ProxyNetworks {
                container: None,
                networks,
                joining: None,
            },
            is_lost,
            table,
        )
        .iter()
        .map(IpNet::to_string)
        .collect()
    }

    #[test]
    fn a_bridges_gateway_relays_and_a_real_router_does_not() {
        let macvlan = Attachment {
            gateway: "192.168.1.1".parse().ok(),
            ..Attachment::default()
        };
        let bridge = Attachment {
            gateway: "172.20.0.1".parse().ok(),
            ipv6_gateway: "fd00::1".parse().ok(),
            bridged: true,
            ..Attachment::default()
        };
        assert_eq!(
            found(Some(vec![("lan", macvlan), ("web", bridge)]), false),
            ["172.20.0.1/32", "fd00::1/128"]
        );
        assert_eq!(found(None, false), [""; 0]);
        assert_eq!(found(None, true), ["172.18.0.1/32"]);
    }

    #[test]
    fn in_a_swarm_all_of_the_routing_mesh_and_of_the_gateway_bridge_relays() {
        let overlay = |address: &str| Attachment {
            ipv4: address.parse().ok(),
            ..Attachment::default()
        };
        let networks = vec![
            ("ingress", overlay("10.0.0.5")),
            ("web", overlay("10.0.1.7")),
        ];
        assert_eq!(
            found(Some(networks), false),
            ["10.0.0.0/24", "172.18.0.0/16"]
        );
    }
}
