//! Where a container is reached.

use super::fixtures::{container, network, networks, plan_for, proxy_networks};
use crate::model::{Attachment, Container, Networking, Phase, ProxyNetworks};
use crate::routing::build::service::address::{backend_address, container_names};

#[test]
fn a_container_is_reached_on_the_first_shared_network() {
    let ours = ProxyNetworks {
        container: None,
        joining: None,
        networks: Some(networks(&[
            (
                "b",
                Attachment {
                    gateway: None,
                    ..network(1)
                },
            ),
            ("c", network(9)),
            ("ingress", network(8)),
        ])),
    };
    let host = ProxyNetworks::default();
    let overlay = Attachment {
        bridged: false,
        ..network(7)
    };
    let attached = |named: &[(&str, Attachment)]| Networking::Attached(networks(named));
    for (networking, proxy_networks, prefer_ipv6, address) in [
        (
            attached(&[("a", network(2)), ("c", network(4)), ("b", network(3))]),
            &ours,
            false,
            Some("10.0.0.3"),
        ),
        (attached(&[("b", network(3))]), &ours, true, Some("fd00::3")),
        (
            attached(&[(
                "b",
                Attachment {
                    ipv4: None,
                    ..network(3)
                },
            )]),
            &ours,
            false,
            Some("fd00::3"),
        ),
        (
            attached(&[(
                "b",
                Attachment {
                    ipv6: None,
                    ..network(3)
                },
            )]),
            &ours,
            true,
            Some("10.0.0.3"),
        ),
        (
            attached(&[("ingress", network(5)), ("z", network(6))]),
            &ours,
            false,
            None,
        ),
        (
            attached(&[("a", overlay), ("z", network(6))]),
            &host,
            false,
            Some("10.0.0.6"),
        ),
        (Networking::Host, &host, false, Some("127.0.0.1")),
        (Networking::Host, &ours, false, Some("10.0.9.1")),
    ] {
        let container = Container {
            networking,
            ..Container::default()
        };
        assert_eq!(
            backend_address(&container, proxy_networks, prefer_ipv6),
            address.map(|text| text.parse().unwrap()),
            "{container:?}"
        );
    }
}

#[test]
fn an_unreachable_container_is_told_the_command_that_fixes_it() {
    let networking = Networking::Attached(networks(&[("shop_default", network(2))]));
    let plan = plan_for(
        "",
        vec![Container {
            networking,
            ..container("shop-web-1", "VIRTUAL_HOST=shop.example.com")
        }],
        &[],
    );
    assert_eq!(
        plan.diagnostics[0].to_string(),
        "shop-web-1: shop.example.com is unreachable: no network shared with the proxy; \
         run \"docker network connect shop_default proxy\", \
         or set GANGPLANK_JOIN_NETWORKS=true on the proxy"
    );
}

#[test]
fn only_a_running_container_is_found_by_its_name_and_none_takes_a_public_one() {
    let in_phase = |name, phase| Container {
        phase,
        ..container(name, "")
    };
    let containers = [
        in_phase("Web", Phase::Running),
        in_phase("example.com", Phase::Running),
        in_phase("old", Phase::Stopping),
    ];
    let names = container_names(containers.iter(), &proxy_networks(), false);
    let address = std::net::IpAddr::from([10, 0, 0, 2]);
    assert_eq!(Vec::from_iter(names), [("web".into(), vec![address])]);
}
