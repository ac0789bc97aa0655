//! Keeps every wanted certificate valid: when to order, and the order itself.

mod account;
mod ari;
mod attempt;
mod client;
mod clock;
mod cloudflare;
mod commands;
mod dns01;
mod expiry;
mod explain;
mod failure;
mod history;
mod hooks;
mod keeper;
mod listing;
mod order;
mod records;
mod replicas;
mod schedule;
mod supervisor;
#[cfg(test)]
mod tests;
mod validation;
mod webhook;

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use tokio::sync::{Notify, Semaphore, mpsc, watch};

pub use commands::{Action, Reason, Request};
pub use expiry::{Served, watch_expiry};
pub use listing::{Entry, entries, tabulate};
pub use supervisor::keep_certificates;

use crate::certs::{Challenges, Store};
use crate::config::{AcmeDefaults, ProxyConfig};
use crate::dns::Resolver;
use crate::model::Diagnostic;
use crate::observe::Board;

/// Issuing's ties to the rest of the proxy.
pub struct Ties {
    pub challenges: Arc<Challenges>,
    pub cluster: crate::cluster::Cluster,
    pub board: Arc<Board>,
    pub metrics: Arc<crate::observe::Metrics>,
    /// Told when files have changed, so that they are served without waiting for the next scan.
    pub stored: Arc<Notify>,
    /// Takes the ids of containers to restart.
    pub restarts: mpsc::UnboundedSender<String>,
    pub served: watch::Receiver<Served>,
}

/// What the keepers of all certificates share.
pub struct Issuing {
    config: AcmeDefaults,
    acmesh: PathBuf,
    store: Store,
    ties: Ties,
    client: client::Client,
    resolver: Resolver,
    accounts: account::Accounts,
    clock: clock::Clock,
    /// By folder, for `certs list`.
    statuses: Mutex<BTreeMap<String, listing::Status>>,
    queues: Queues,
    /// The same again before a lease is taken, so that no replica holds more than it can work on.
    leases: Queues,
    /// Providers change a record set by reading it and writing it back, so changes to one zone take turns.
    dns_changes: Mutex<BTreeMap<String, Arc<tokio::sync::Mutex<()>>>>,
    /// A large RSA key takes a blocking thread for a minute, and the file scan needs one too.
    rsa_keys: Semaphore,
    /// Held from setting to clearing, where a name can hold one value only.
    single_value: tokio::sync::Mutex<()>,
}

impl Issuing {
    pub fn new(config: &ProxyConfig, store: Store, ties: Ties) -> Result<Self, Diagnostic> {
        let resolver = Resolver::new(&config.resolvers);
        Ok(Self {
            client: client::Client::new(&config.acme, resolver.clone())?,
            config: config.acme.clone(),
            acmesh: config.folders.acmesh.clone(),
            store,
            ties,
            resolver,
            accounts: Default::default(),
            clock: clock::Clock::System,
            statuses: Mutex::default(),
            queues: Queues::default(),
            leases: Queues::default(),
            dns_changes: Default::default(),
            rsa_keys: Semaphore::new(2),
            single_value: Default::default(),
        })
    }

    /// Runs work on the store off the control thread.
    async fn with_store<T: Send + 'static>(&self, work: impl FnOnce(&Store) -> T + Send + 'static) -> T {
        let store = self.store.clone();
        blocking(move || work(&store)).await
    }
}

/// Slow and failing work queues apart, so that it never delays the rest.
struct Queues {
    first_tries: Semaphore,
    retries: Semaphore,
    dns_orders: Semaphore,
    advice: Semaphore,
    /// Slack takes one message a second.
    webhook: Arc<Semaphore>,
}

impl Default for Queues {
    fn default() -> Self {
        let [first_tries, retries, dns_orders, advice, webhook] = [16, 8, 64, 8, 1].map(Semaphore::new);
        Self { first_tries, retries, dns_orders, advice, webhook: webhook.into() }
    }
}

impl Queues {
    fn for_order(&self, spec: &crate::model::CertificateSpec, has_failed: bool) -> &Semaphore {
        match (&spec.terms.dns, has_failed) {
            (Some(_), _) => &self.dns_orders,
            (None, true) => &self.retries,
            (None, false) => &self.first_tries,
        }
    }
}

/// Where the steps of an order are told, when somebody is watching.
#[derive(Clone, Default)]
pub struct Progress(pub Option<mpsc::UnboundedSender<String>>);

impl Progress {
    fn say(&self, step: String) {
        tracing::debug!("{step}");
        if let Some(watcher) = &self.0 {
            let _ = watcher.send(step);
        }
    }
}

/// One order under way.
#[derive(Clone, Copy)]
struct Job<'a> {
    issuing: &'a Issuing,
    spec: &'a crate::model::CertificateSpec,
    progress: &'a Progress,
}

async fn blocking<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> T {
    match tokio::task::spawn_blocking(work).await {
        Ok(result) => result,
        Err(error) if error.is_panic() => std::panic::resume_unwind(error.into_panic()),
        // The runtime is shutting down, and is about to drop this task.
        Err(_) => std::future::pending().await,
    }
}
