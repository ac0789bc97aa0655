//! Keeps the connection to the store, and follows its changes.

use std::collections::BTreeSet;
use std::convert::Infallible;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::connection::Connection;
use super::documents::{self, Document};
use super::error::{LeaseError, StoreError};
use super::leases;
use super::replica::{ConnectionState, Replica};
use super::sync::{SyncReason, sync};
use crate::certs::LocalCa;
use crate::lock::lock;
use crate::model::Diagnostic;

const POLL_EVERY: Duration = Duration::from_millis(250);
const RETRY_EVERY: Duration = Duration::from_secs(2);
/// How long the other replicas may need to begin refilling an emptied store, and to finish.
const REFILL_BEGINS: Duration = Duration::from_secs(3);
const MAX_REFILL: Duration = Duration::from_secs(20);
/// How often a replica whose key was refused leaves an emptied store for the others to claim.
const CLAIMS_TO_SKIP: u8 = 8;

/// Ends only if the store is not ours and there is no local copy to serve from.
pub async fn stay_connected(replica: &Arc<Replica>) -> Diagnostic {
    // A folder that cannot be written is reported with the first document.
    let _ = replica.with_folder(documents::adopt).await;
    let mut delay = Duration::ZERO;
    let mut claims_to_skip = 0_u8;
    loop {
        let began = Instant::now();
        let Err(error) = follow(replica, claims_to_skip == 0).await;
        match error {
            StoreError::WrongKey => claims_to_skip = CLAIMS_TO_SKIP,
            StoreError::Emptied => claims_to_skip = claims_to_skip.saturating_sub(1),
            _ => {}
        }
        let problem = replica.diagnostic(&error);
        if error.is_misconfiguration() && !documents::is_complete(&replica.folder) {
            return problem;
        }
        replica.open_diagnostics.set("store", vec![problem]);
        *lock(&replica.state) = ConnectionState::Down(error);
        delay = if began.elapsed() > RETRY_EVERY * 5 {
            POLL_EVERY
        } else {
            (delay * 2).clamp(POLL_EVERY, RETRY_EVERY)
        };
        sleep(delay).await;
    }
}

async fn follow(replica: &Arc<Replica>, may_claim: bool) -> Result<Infallible, StoreError> {
    let connection = Connection::open(&replica.config, &replica.cipher, may_claim).await?;
    *lock(&replica.state) = ConnectionState::Up(connection.clone());
    // Nothing is known of what has happened since the last connection, so all is compared.
    let mut due = BTreeSet::from_iter(replica.with_folder(documents::all).await?);
    let began = Instant::now();
    let mut last_change = 0;
    let mut last_retry = began;
    loop {
        for (name, change) in connection.changes_after(last_change).await? {
            due.extend(Document::named(&name));
            last_change = change;
        }
        if last_retry.elapsed() >= RETRY_EVERY {
            due.extend(lock(&replica.pending).iter().cloned());
            last_retry = Instant::now();
        }
        let refill_time = if due.is_empty() {
            REFILL_BEGINS
        } else {
            MAX_REFILL
        };
        while let Some(document) = due.pop_first() {
            if let Err(error) = sync(replica, &document, SyncReason::Poll).await
                && error.needs_reconnect()
            {
                return Err(error);
            }
        }
        replica.open_diagnostics.set("store", Vec::new());
        // An empty replica would order all that the others have yet to put back into an emptied
        // store.
        if !replica.has_caught_up.load(Relaxed)
            && (began.elapsed() >= refill_time || documents::is_complete(&replica.folder))
            && agree_on_root(replica).await?
        {
            mark_caught_up(replica).await?;
        }
        sleep(POLL_EVERY).await;
    }
}

/// Made at once, so that no replica comes to make a root of its own. Says whether that is done.
async fn agree_on_root(replica: &Arc<Replica>) -> Result<bool, StoreError> {
    if replica.folder.state.path(LocalCa::RECORD).exists() {
        return Ok(true);
    }
    let create = replica.with_folder(|store| LocalCa::open(&store.state, jiff::Timestamp::now()));
    match leases::try_acquire(replica, &[Document::LOCAL_CA]).await {
        Ok(lease) => lease.run(create).await.map(|_| true),
        Err(LeaseError::Busy) => Ok(false),
        Err(LeaseError::Store(error)) => Err(error),
    }
}

async fn mark_caught_up(replica: &Replica) -> Result<(), StoreError> {
    replica.with_folder(documents::mark_complete).await?;
    replica.has_caught_up.store(true, Relaxed);
    let url = &replica.config.url;
    tracing::info!("in step with the store at {}:{}", url.host, url.port);
    Ok(())
}
