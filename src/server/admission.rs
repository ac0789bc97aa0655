//! How many connections may be open, in all and from one address.

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};

use ipnet::IpNet;

use crate::config::ProxyConfig;
use crate::lock::lock;
use crate::model::{Client, Diagnostic, is_private};
use crate::observe::{Metrics, warn_now_and_then};

const DEFAULT_TOTAL: usize = 65_535;
const DEFAULT_PER_PUBLIC_ADDRESS: usize = 4096;
/// For files, listeners, Docker and the CA.
const RESERVED_DESCRIPTORS: usize = 128;

pub struct Admission {
    pub(super) total: usize,
    /// How many requests of HTTP/2 and HTTP/3 one route may have at its backends. A connection can
    /// bring 128.
    pub streams_per_route: usize,
    pub(super) max_udp_sessions: usize,
    pub(super) udp_sessions: AtomicUsize,
    per_address: Option<usize>,
    trusted: Vec<IpNet>,
    by_address: Mutex<HashMap<IpAddr, usize>>,
    metrics: Arc<Metrics>,
}

/// One connection's share in the counts.
pub(super) struct Permit {
    admission: Arc<Admission>,
    address: Option<IpAddr>,
}

impl Admission {
    /// Each client may need a second descriptor for its backend.
    pub fn new(
        config: &ProxyConfig,
        descriptors: usize,
        metrics: Arc<Metrics>,
    ) -> (Self, Option<Diagnostic>) {
        let room = (descriptors.saturating_sub(RESERVED_DESCRIPTORS) / 2).max(descriptors / 4);
        let total = config.max_connections.unwrap_or(DEFAULT_TOTAL.min(room));
        let warning = (total > room).then(|| {
            let problem = format!(
                "GANGPLANK_MAX_CONNECTIONS={total} cannot be reached with {descriptors} file \
                 descriptors"
            );
            let needed = total * 2 + RESERVED_DESCRIPTORS;
            let fix = format!("raise the container's nofile limit to {needed}");
            Diagnostic::warning("proxy", problem, fix)
        });
        let trusted = config.trusted_proxies.iter().map(|network| network.range);
        let admission = Self {
            total,
            streams_per_route: room / 2,
            max_udp_sessions: config.max_udp_sessions.min(room),
            udp_sessions: AtomicUsize::new(0),
            per_address: config.max_connections_per_address,
            trusted: trusted.collect(),
            by_address: Mutex::default(),
            metrics,
        };
        (admission, warning)
    }

    /// A whole UDP port is never refused.
    pub(super) fn admit(self: &Arc<Self>, is_udp_port: bool) -> Option<Permit> {
        let permit = Permit {
            admission: self.clone(),
            address: None,
        };
        self.metrics.accepted_connections.add(1);
        let has_room = self.metrics.connections.fetch_add(1, Relaxed) < self.total || is_udp_port;
        if !has_room {
            self.refuse(format_args!(
                "{} are open; raise GANGPLANK_MAX_CONNECTIONS and the nofile limit",
                self.total
            ));
        }
        has_room.then_some(permit)
    }

    /// So near the limit that idle connections should be closed early.
    pub(super) fn is_near_limit(&self) -> bool {
        self.metrics.connections.load(Relaxed) >= self.total - self.total / 16
    }

    /// Behind Docker's gateway or a balancer, one private address stands for every client.
    fn limit_for(&self, address: IpAddr) -> Option<usize> {
        let default =
            (!is_private(address)).then(|| DEFAULT_PER_PUBLIC_ADDRESS.min(self.total.div_ceil(2)));
        let limit = self.per_address.or(default)?;
        let is_trusted = self.trusted.iter().any(|range| range.contains(&address));
        (!is_trusted).then_some(limit)
    }

    fn refuse(&self, why: std::fmt::Arguments) {
        self.metrics.refused_connections.add(1);
        warn_now_and_then(format_args!("connections are refused: {why}"));
    }
}

impl Permit {
    /// Says whether the client's address has room. Call it once that address is proven.
    pub fn admit_address(&mut self, address: IpAddr) -> bool {
        let admission = &self.admission;
        let address = address.to_canonical();
        let Some(limit) = admission.limit_for(address) else {
            return true;
        };
        let key = Client::new(address, &[]).network();
        let mut counts = lock(&admission.by_address);
        let count = counts.entry(key).or_default();
        if *count < limit {
            *count += 1;
            self.address = Some(key);
        } else {
            admission.refuse(format_args!(
                "{address} has {limit} open; if it is a CDN or balancer, list it in \
                 GANGPLANK_TRUSTED_PROXIES, or else raise GANGPLANK_MAX_CONNECTIONS_PER_ADDRESS"
            ));
        }
        self.address.is_some()
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        self.admission.metrics.connections.fetch_sub(1, Relaxed);
        let Some(address) = self.address else { return };
        let mut counts = lock(&self.admission.by_address);
        match counts.get_mut(&address) {
            Some(count) if *count > 1 => *count -= 1,
            _ => drop(counts.remove(&address)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_gets_its_share_unless_it_stands_for_many() {
        let config =
            ProxyConfig::from_pairs(&[("GANGPLANK_TRUSTED_PROXIES", "198.51.100.0/24")]).unwrap();
        let admission = Arc::new(Admission::new(&config, 1024, Arc::default()).0);
        let admitted = |address: &dyn Fn(u16) -> String| {
            let permits = (0..1000).filter_map(|index| {
                let mut permit = admission.admit(false)?;
                permit
                    .admit_address(address(index).parse().unwrap())
                    .then_some(permit)
            });
            permits.collect::<Vec<_>>().len()
        };
        assert_eq!(admitted(&|_| "203.0.113.1".into()), 224);
        assert_eq!(admitted(&|index| format!("2001:db8::{index:x}")), 224);
        assert_eq!(admitted(&|index| format!("2001:db8:0:{index:x}::1")), 448);
        assert_eq!(
            [
                admitted(&|_| "172.17.0.1".into()),
                admitted(&|_| "198.51.100.7".into())
            ],
            [448, 448]
        );
        assert!(admission.by_address.lock().unwrap().is_empty());
    }
}
