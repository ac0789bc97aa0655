//! Leases, so that one replica at a time changes a document.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, sleep};
use tokio_util::task::AbortOnDropHandle;

use super::documents::Document;
use super::error::{LeaseError, StoreError};
use super::replica::Replica;
use super::sync::{self, SyncReason};
use crate::disk::unique_suffix;
use crate::lock::lock;

/// How long the others wait for a holder that has died.
const TTL: Duration = Duration::from_secs(15);
const MIN_RETRY_DELAY: Duration = Duration::from_millis(20);
const MAX_RETRY_DELAY: Duration = Duration::from_secs(1);

/// The default one is for going ahead without the store.
#[derive(Default)]
pub struct LeaseGuard(Option<Lease>);

struct Lease {
    replica: Arc<Replica>,
    /// The first one names the lease.
    documents: Vec<Document>,
    holder: String,
    renewal: AbortOnDropHandle<()>,
}

pub async fn acquire(
    replica: &Arc<Replica>,
    documents: &[Document],
    timeout: Duration,
) -> Result<LeaseGuard, LeaseError> {
    let began = Instant::now();
    loop {
        let outcome = if replica.is_starting() {
            Err(LeaseError::Busy)
        } else {
            try_acquire(replica, documents).await
        };
        match outcome {
            Err(LeaseError::Busy) if began.elapsed() < timeout => {}
            outcome => return outcome,
        }
        sleep((began.elapsed() / 4).clamp(MIN_RETRY_DELAY, MAX_RETRY_DELAY)).await;
    }
}

pub async fn try_acquire(
    replica: &Arc<Replica>,
    documents: &[Document],
) -> Result<LeaseGuard, LeaseError> {
    let name = documents[0].name();
    let holder = unique_suffix();
    if !replica.connection()?.acquire(&name, &holder, TTL).await? {
        return Err(LeaseError::Busy);
    }
    let renewal = tokio::spawn(keep_renewing(replica.clone(), name, holder.clone()));
    lock(&replica.leased).extend(documents.iter().cloned());
    let lease = Lease {
        replica: replica.clone(),
        documents: documents.to_vec(),
        holder,
        renewal: AbortOnDropHandle::new(renewal),
    };
    if let Err(error) = catch_up(replica, documents).await {
        lease.release().await;
        return Err(error.into());
    }
    Ok(LeaseGuard(Some(lease)))
}

async fn catch_up(replica: &Replica, documents: &[Document]) -> Result<(), StoreError> {
    if matches!(documents[0], Document::Certificate(_)) {
        sync::sync(replica, &Document::LOCAL_CA, SyncReason::Poll).await?;
    }
    for document in documents {
        sync::sync(replica, document, SyncReason::LeaseAcquired).await?;
    }
    Ok(())
}

async fn keep_renewing(replica: Arc<Replica>, name: String, holder: String) {
    loop {
        sleep(TTL / 3).await;
        if let Ok(connection) = replica.connection()
            && let Ok(false) = connection.acquire(&name, &holder, TTL).await
        {
            return tracing::warn!(
                "another replica has taken over {name}; whichever finishes first is kept"
            );
        }
    }
}

impl LeaseGuard {
    /// Does the work, publishes what it has changed, and lets the next replica in.
    pub async fn run<T>(self, work: impl Future<Output = T>) -> T {
        self.run_and_confirm(work).await.0
    }

    /// Also says whether the store has taken the changes.
    pub async fn run_and_confirm<T>(
        self,
        work: impl Future<Output = T>,
    ) -> (T, Result<(), LeaseError>) {
        let outcome = work.await;
        let Some(lease) = self.0 else {
            return (outcome, Ok(()));
        };
        let published = sync::publish(&lease.replica, &lease.documents).await;
        lease.release().await;
        (outcome, published.map_err(LeaseError::Store))
    }
}

impl Lease {
    async fn release(self) {
        self.renewal.abort();
        let connection = self.replica.connection();
        let name = self.documents[0].name();
        let holder = self.holder.clone();
        drop(self);
        if let Ok(connection) = connection {
            // Otherwise it expires by itself.
            let _ = connection.release(&name, &holder).await;
        }
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        lock(&self.replica.leased).retain(|document| !self.documents.contains(document));
    }
}
