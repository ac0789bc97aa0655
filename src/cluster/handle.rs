//! What the rest of the proxy may ask of the store.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{Notify, mpsc};

use super::documents::Document;
use super::error::LeaseError;
use super::leases::LeaseGuard;
use super::replica::Replica;
use super::{challenges, follow, leases, once, sync};
use crate::certs::{Offer, Question, Store};
use crate::config::StoreConfig;
use crate::model::Diagnostic;
use crate::observe::Diagnostics;

#[derive(Clone, Default)]
pub struct Cluster(Option<Arc<Replica>>);

impl Cluster {
    pub fn new(
        config: Option<&StoreConfig>,
        folder: &Store,
        open_diagnostics: &Arc<Diagnostics>,
        rescan: &Arc<Notify>,
    ) -> Self {
        Self(config.map(|config| Replica::new(config, folder, open_diagnostics, rescan).into()))
    }

    pub fn is_shared(&self) -> bool {
        self.0.is_some()
    }

    /// Whether the folder is fit to serve from: it has caught up, in this run or an earlier one.
    pub fn is_ready(&self) -> bool {
        self.0.as_ref().is_none_or(|replica| replica.is_ready())
    }

    /// Runs for ever, unless the store is not ours and there is no local copy to serve from.
    pub async fn stay_in_sync(&self, questions: mpsc::Receiver<Question>) -> Diagnostic {
        let Some(replica) = &self.0 else {
            return std::future::pending().await;
        };
        tokio::select! {
            problem = follow::stay_connected(replica) => problem,
            never = challenges::answer_lookups(replica, questions) => match never {},
        }
    }

    /// It is notified when another replica's change to one of these has reached the folder.
    pub fn subscribe(&self, documents: &[Document]) -> Arc<Notify> {
        let subscriber = Arc::default();
        if let Some(replica) = &self.0 {
            replica.subscribe(documents, &subscriber);
        }
        subscriber
    }

    /// When it is granted, the folder has the store's latest version of these documents.
    pub async fn acquire_lease(
        &self,
        documents: &[Document],
        timeout: Duration,
    ) -> Result<LeaseGuard, LeaseError> {
        match &self.0 {
            Some(replica) => leases::acquire(replica, documents, timeout).await,
            None => Ok(LeaseGuard::default()),
        }
    }

    /// Passes on changes before their lease has ended.
    pub async fn publish(&self, documents: &[Document]) {
        if let Some(replica) = &self.0 {
            let _ = sync::publish(replica, documents).await;
        }
    }

    /// Gives what `work` gives, or what it has given on another replica in the last `keep_for`.
    pub async fn once(
        &self,
        name: &str,
        keep_for: Duration,
        work: impl Future<Output = Option<Vec<u8>>>,
    ) -> Option<Vec<u8>> {
        match &self.0 {
            Some(replica) => once::run(replica, name, keep_for, work).await,
            None => work.await,
        }
    }

    /// Lets the other replicas answer a challenge too.
    pub async fn publish_challenge(&self, offer: &Offer) {
        if let Some(replica) = &self.0 {
            challenges::publish(replica, offer).await;
        }
    }
}
