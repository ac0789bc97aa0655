//! Backends that are known by name: a container's, or one in DNS. Each worker resolves its own.

use std::cell::RefCell;
use std::collections::HashMap;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;
use tokio::time::Instant;

use super::backend::{Arrival, Backend, Reach};
use super::group::Upstream;
use crate::dns::Resolver;
use crate::model::{Endpoint, Health, HostName, Keepalive, Member, Outside, Phase, Protocol};

const RESOLVE_EVERY: Duration = Duration::from_secs(2);
/// A name may come from a request, so the caches are bounded.
const MOST_ENTRIES: usize = 1024;

/// The addresses of running containers, by their names and network aliases.
pub type ContainerNames = HashMap<String, Vec<IpAddr>>;

pub struct OutsideHosts {
    resolver: Resolver,
    names: RefCell<HashMap<HostName, (Instant, Vec<IpAddr>)>>,
    upstreams: RefCell<HashMap<(String, Protocol), Entry>>,
}

struct Entry {
    members: Vec<(Endpoint, u32)>,
    upstream: Arc<Upstream>,
    revived: Instant,
}

impl OutsideHosts {
    pub fn new(resolver: Resolver) -> Self {
        Self { resolver, names: RefCell::default(), upstreams: RefCell::default() }
    }

    /// It has no backend when no name resolves.
    pub async fn upstream(&self, outside: &Outside, protocol: Protocol, containers: &ContainerNames) -> Arc<Upstream> {
        let mut members = Vec::new();
        for server in &outside.servers {
            let server_name = server.host.ip().is_none().then(|| server.host.to_string());
            let endpoint = |ip| Endpoint {
                container_id: String::new(),
                started: Default::default(),
                address: Some(SocketAddr::new(ip, server.port)),
                protocol,
                health_path: None,
                server_name: server_name.clone(),
            };
            members.extend(
                self.addresses(&server.host, containers).await.into_iter().map(|ip| (endpoint(ip), server.weight)),
            );
        }
        let (mut upstreams, key, now) = (self.upstreams.borrow_mut(), (outside.name.clone(), protocol), Instant::now());
        if let Some(entry) = upstreams
            .get_mut(&key)
            .filter(|entry| entry.members == members && entry.upstream.balance == outside.balance)
        {
            // Nothing probes these, so those that were set aside get another chance now and then.
            if now - entry.revived >= RESOLVE_EVERY * 2 {
                entry.revived = now;
                entry.upstream.members.iter().for_each(|(backend, _)| backend.set_reach(Reach::Accepting));
            }
            return entry.upstream.clone();
        }
        if upstreams.len() >= MOST_ENTRIES {
            upstreams.clear();
        }
        let upstream = Arc::new(group(outside, &members));
        upstreams.insert(key, Entry { members, upstream: upstream.clone(), revived: now });
        upstream
    }

    /// While DNS fails, the last answer stands.
    async fn addresses(&self, host: &HostName, containers: &ContainerNames) -> Vec<IpAddr> {
        if let Some(known) = host.ip().map(|ip| vec![ip]).or_else(|| containers.get(host.as_str()).cloned()) {
            return known;
        }
        let known = self.names.borrow().get(host).cloned();
        let earlier = match known {
            Some((at, addresses)) if at.elapsed() < RESOLVE_EVERY => return addresses,
            other => other.map(|(_, addresses)| addresses).unwrap_or_default(),
        };
        if !earlier.is_empty() {
            // Other requests use the old answer while this one asks.
            self.names.borrow_mut().insert(host.clone(), (Instant::now(), earlier.clone()));
        }
        let mut found = match self.resolver.addresses(host.as_str()).await {
            Ok(found) => found,
            // A name without a dot was a container's, and its address may be another's by now.
            Err(_) if host.as_str().contains('.') && !earlier.is_empty() => earlier,
            Err(error) => {
                crate::observe::warn_now_and_then(format_args!(
                    "{host} cannot be resolved ({error}); check the name in its proxy_pass or setting"
                ));
                Vec::new()
            }
        };
        found.sort();
        found.dedup();
        if found.iter().any(IpAddr::is_ipv4) {
            // Most containers have no route for IPv6.
            found.retain(IpAddr::is_ipv4);
        }
        let mut names = self.names.borrow_mut();
        if names.len() >= MOST_ENTRIES {
            names.clear();
        }
        names.insert(host.clone(), (Instant::now(), found.clone()));
        found
    }
}

fn group(outside: &Outside, members: &[(Endpoint, u32)]) -> Upstream {
    let backend = |(endpoint, weight): &(Endpoint, u32)| {
        let name = endpoint.address.map(|address| address.to_string()).unwrap_or_default();
        let member = Member {
            endpoint: endpoint.clone(),
            name,
            phase: Phase::Running,
            health: Health::Good,
            restarts: 0,
            weight: *weight,
        };
        (Arc::new(Backend::new(&member, Arrival::Established, watch::Sender::new(()))), *weight)
    };
    Upstream {
        balance: outside.balance.clone(),
        keepalive: Keepalive::AUTO,
        hold: Duration::ZERO,
        sticky: None,
        members: members.iter().map(backend).collect(),
        counters: Arc::default(),
    }
}
