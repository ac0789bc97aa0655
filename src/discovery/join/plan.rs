//! Decides which networks to leave and which to join.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use crate::config::{ContainerConfig, Exposing};
use crate::model::{Attachment, Container, INGRESS, Networking, Phase, ProxyNetworks};

/// The ids of the stopping containers that have no request in flight.
pub type Drained = BTreeSet<String>;

#[derive(Debug, PartialEq)]
pub struct Network {
    pub name: String,
    pub id: String,
}

#[derive(Debug, PartialEq)]
pub enum Change {
    Leave(Network),
    /// With the name of a container that needs it.
    Join(Network, String),
}

/// Leaving comes first, because `docker compose down` does not wait for it.
pub fn changes(
    own: &ProxyNetworks,
    containers: &[Arc<Container>],
    drained: &Drained,
    traefik: Exposing,
) -> Vec<Change> {
    let Some(ours) = &own.networks else {
        return Vec::new();
    };
    let is_given =
        |name: &String| name != INGRESS && ours.get(name).is_some_and(|our| !our.is_joined);
    let dependants: Vec<&Container> = containers
        .iter()
        .map(Arc::as_ref)
        .filter(|container| is_in_use(container, drained))
        .filter(|container| !networks(container).any(is_given))
        .filter(|container| is_backend(container, traefik))
        .collect();

    let mut changes = Vec::new();
    let mut joined = BTreeSet::new();
    for (name, our) in ours.iter().filter(|(_, our)| our.is_joined) {
        if dependants.iter().any(|container| is_on(container, name)) {
            joined.insert(name);
        } else {
            changes.push(Change::Leave(Network::new(name, our)));
        }
    }
    for container in dependants {
        if container.phase != Phase::Running
            || networks(container).any(|name| joined.contains(name))
        {
            continue;
        }
        let joinable = own.joinable(container).and_then(Result::ok);
        let least_exposed = joinable
            .into_iter()
            .flatten()
            .min_by_key(|(name, _)| bystanders(containers, name, traefik));
        if let Some((name, network)) = least_exposed {
            joined.insert(name);
            changes.push(Change::Join(
                Network::new(name, network),
                container.name.clone(),
            ));
        }
    }
    changes
}

impl Network {
    pub fn new(name: &str, attachment: &Attachment) -> Self {
        Self {
            name: name.into(),
            id: attachment.network_id.clone(),
        }
    }
}

fn is_backend(container: &Container, traefik: Exposing) -> bool {
    traefik.takes(container) || ContainerConfig::parse(container).is_backend()
}

/// A stopping container is given up as soon as it is idle, which is the head start on Compose.
fn is_in_use(container: &Container, drained: &Drained) -> bool {
    let is_done = container.phase == Phase::Stopping && drained.contains(&container.id);
    container.host.is_none() && container.phase.is_alive() && !is_done
}

fn networks(container: &Container) -> impl Iterator<Item = &String> {
    let attached = match &container.networking {
        Networking::Attached(networks) => Some(networks),
        Networking::Host => None,
    };
    attached.into_iter().flat_map(BTreeMap::keys)
}

fn is_on(container: &Container, network: &str) -> bool {
    networks(container).any(|name| name == network)
}

/// How many containers there, such as databases, the proxy has no business with.
fn bystanders(containers: &[Arc<Container>], network: &str, traefik: Exposing) -> usize {
    containers
        .iter()
        .filter(|container| container.host.is_none() && is_on(container, network))
        .filter(|container| !is_backend(container, traefik))
        .count()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::keep_site_settings;
    use crate::model::GatewayChoice::{self, ByName, ByPriority};

    /// Names are separated by spaces. The suffixes say what kind of network each is.
    fn attached(names: &str) -> BTreeMap<String, Attachment> {
        let attachment = |name: &str| Attachment {
            ipv4: "10.0.0.2".parse().ok(),
            gateway: "10.0.0.1"
                .parse()
                .ok()
                .filter(|_| !name.contains("-internal")),
            ipv6_gateway: "fd00::1".parse().ok().filter(|_| name.contains("-ipv6")),
            bridged: !name.contains("-macvlan"),
            internal: name.contains("-internal"),
            is_joined: name.starts_with('+'),
            ..Attachment::default()
        };
        names
            .split(' ')
            .map(|name| (name.trim_start_matches('+').into(), attachment(name)))
            .collect()
    }

    fn container(name: &str, networks: &str, phase: Phase) -> Arc<Container> {
        let host = name
            .starts_with("web")
            .then_some(("VIRTUAL_HOST", "a.test"));
        Arc::new(Container {
            id: name.into(),
            name: name.into(),
            settings: keep_site_settings(host, []),
            networking: Networking::Attached(attached(networks)),
            phase,
            ..Container::default()
        })
    }

    /// A `+` marks the proxy's networks that it has joined.
    fn planned(choice: GatewayChoice, own: &str, containers: &[Arc<Container>]) -> String {
        let own = ProxyNetworks {
            container: Some("proxy".into()),
            networks: Some(attached(own)),
            joining: Some(choice),
        };
        let describe = |change| match change {
            Change::Leave(network) => format!("leave {}", network.name),
            Change::Join(network, _) => format!("join {}", network.name),
        };
        let changes = changes(
            &own,
            containers,
            &["web-drained".into()].into(),
            Exposing::Enabled,
        );
        Vec::from_iter(changes.into_iter().map(describe)).join(", ")
    }

    #[test]
    fn no_network_is_joined_that_would_take_the_default_route() {
        for (choice, own, theirs, expected) in [
            (ByName, "proxy", "shop", "join shop"),
            (ByName, "proxy", "blog", ""),
            (ByName, "proxy", "blog shop", "join shop"),
            (ByName, "0-gangplank proxy", "blog", "join blog"),
            (ByName, "proxy", "blog-internal", "join blog-internal"),
            (ByName, "a-internal", "shop", ""),
            (ByName, "proxy", "shop-ipv6", ""),
            (ByName, "proxy-ipv6", "blog", "join blog"),
            (ByName, "proxy-ipv6", "blog-ipv6", ""),
            (ByName, "proxy", "shop-macvlan", ""),
            (ByPriority, "proxy", "blog", "join blog"),
            (ByPriority, "proxy", "blog-ipv6", ""),
            (ByPriority, "proxy-ipv6", "blog-ipv6", "join blog-ipv6"),
            (ByPriority, "a-internal", "shop", ""),
        ] {
            let web = container("web", theirs, Phase::Running);
            assert_eq!(planned(choice, own, &[web]), expected, "{own} to {theirs}");
        }
    }

    #[test]
    fn one_network_is_joined_for_a_project_and_not_that_of_its_database() {
        let containers = [
            container("database", "back", Phase::Running),
            container("web-1", "back front", Phase::Running),
            container("web-2", "back front", Phase::Running),
            container("web-near", "other proxy", Phase::Running),
        ];
        assert_eq!(planned(ByPriority, "proxy", &containers), "join front");
        assert_eq!(planned(ByPriority, "proxy +front", &containers), "");
    }

    #[test]
    fn a_network_is_joined_for_traefiks_labels_unless_they_say_no() {
        for (enable, expected) in [("true", "join shop"), ("false", "")] {
            let labelled = Container {
                settings: keep_site_settings([], [("traefik.enable", enable)]),
                ..Container::clone(&container("app", "shop", Phase::Running))
            };
            assert_eq!(planned(ByName, "proxy", &[labelled.into()]), expected);
        }
    }

    #[test]
    fn only_a_joined_network_is_left_and_only_when_its_last_backend_is_idle() {
        for (own, name, phase, expected) in [
            ("proxy +shop", "web", Phase::Paused, ""),
            ("proxy +shop", "web", Phase::Stopping, ""),
            ("proxy +shop", "web-drained", Phase::Running, ""),
            ("proxy +shop", "web-drained", Phase::Stopping, "leave shop"),
            ("proxy +shop", "web", Phase::Gone, "leave shop"),
            ("proxy +shop", "database", Phase::Running, "leave shop"),
            ("proxy shop", "web", Phase::Gone, ""),
            ("proxy", "web", Phase::Stopping, ""),
        ] {
            let containers = [container(name, "shop", phase)];
            assert_eq!(
                planned(ByName, own, &containers),
                expected,
                "{name} {phase:?}"
            );
        }
    }
}
