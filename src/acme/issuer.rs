//! What all work on certificates shares: settings, the folder, clients, queues and caches.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use tokio::sync::{Notify, Semaphore, mpsc, watch};

use super::services::blocking;
use super::services::queues::{KeyedLocks, Queues};
use super::state::accounts::Accounts;
use super::state::limits::Limits;
use super::state::on_demand::OnDemandState;
use super::state::status::Statuses;
use crate::certs::{Catalog, CertificateInfo, Challenges, Store};
use crate::clock::Clock;
use crate::cluster::Cluster;
use crate::config::{AcmeDefaults, Folders, ProxyConfig};
use crate::dns::Resolver;
use crate::model::Site;
use crate::observe::{Diagnostics, Metrics};
use crate::outbound::Client;

/// The issuer's ties to the rest of the proxy.
pub struct IssuerLinks {
    pub challenges: Arc<Challenges>,
    pub cluster: Cluster,
    pub open_diagnostics: Arc<Diagnostics>,
    pub metrics: Arc<Metrics>,
    /// Notified when files have changed, so that they are served without waiting for the next scan.
    pub stored: Arc<Notify>,
    /// Takes the ids of containers to restart.
    pub restarts: mpsc::UnboundedSender<String>,
    pub served: watch::Receiver<Served>,
}

/// The certificates and sites that the proxy serves at present.
#[derive(Default)]
pub struct Served {
    pub catalog: Arc<Catalog>,
    /// Each site with its name, and with those that have a certificate of their own behind its
    /// pattern.
    pub hosts: Vec<(Arc<Site>, String)>,
    /// The stems of the certificates that containers ask for.
    pub links: BTreeSet<String>,
}

pub struct Issuer {
    pub(super) config: AcmeDefaults,
    pub(super) folders: Folders,
    pub(super) store: Store,
    pub(super) links: IssuerLinks,
    pub(super) client: Client,
    pub(super) resolver: Resolver,
    pub(super) clock: Clock,
    pub(super) accounts: Accounts,
    pub(super) limits: Limits,
    pub(super) on_demand: OnDemandState,
    pub(super) statuses: Statuses,
    pub(super) queues: Queues,
    /// Passed before a lease is taken, so that no replica holds more than it can work on.
    pub(super) lease_queues: Queues,
    /// For what two orders must not change at once: a zone, or a name that holds few values.
    pub(super) dns_locks: KeyedLocks,
    /// A large RSA key takes a blocking thread for a minute, and the file scan needs one too.
    pub(super) rsa_keys: Semaphore,
}

impl Issuer {
    pub fn new(config: &ProxyConfig, store: Store, links: IssuerLinks) -> Self {
        let resolver = Resolver::new(&config.resolvers);
        Self {
            client: Client::new(&config.acme.outbound, resolver.clone()),
            statuses: Statuses::new(links.open_diagnostics.clone()),
            config: config.acme.clone(),
            folders: config.folders.clone(),
            store,
            links,
            resolver,
            clock: Clock::System,
            accounts: Accounts::default(),
            limits: Limits::default(),
            on_demand: OnDemandState::default(),
            queues: Queues::default(),
            lease_queues: Queues::default(),
            dns_locks: KeyedLocks::default(),
            rsa_keys: Semaphore::new(2),
        }
    }

    /// By stem, the certificates that some site or container uses.
    pub fn in_use(&self) -> BTreeMap<String, CertificateInfo> {
        let served = self.links.served.borrow();
        let on_demand = self.on_demand.names.borrow();
        let now = self.clock.now();
        let hosts = served.hosts.iter().filter(|(site, host)| {
            !(site.takes_on_demand(host) && on_demand.dropped.contains(host))
        });
        let shown =
            hosts.filter_map(|(site, host)| Some(served.catalog.for_site(site, host, now)?.0));
        let wanted = served.links.iter().chain(&on_demand.admitted);
        let stems = wanted.map(String::as_str).chain(shown).chain(["default"]);
        stems
            .filter_map(|stem| Some((stem.to_owned(), served.catalog.get(stem)?.info.clone())))
            .collect()
    }

    /// Runs work on the store off the control thread.
    pub(super) async fn with_store<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Store) -> T + Send + 'static,
    ) -> T {
        let store = self.store.clone();
        blocking::run(move || work(&store)).await
    }

    /// Has files that have changed served at once.
    pub(super) fn request_rescan(&self) {
        self.links.stored.notify_one();
    }
}
