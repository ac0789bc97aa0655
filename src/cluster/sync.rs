//! Syncs one document with the store.
//!
//! A later version sorts higher. A change is accepted only on top of the version that it was made
//! from, so a replica that has lost its lease cannot overwrite what another has stored since.

use std::io;

use jiff::Timestamp;

use super::connection::StoredDocument;
use super::documents::{Document, LocalCopy};
use super::error::StoreError;
use super::replica::Replica;
use crate::certs::Store;
use crate::disk::unique_suffix;
use crate::lock::lock;
use crate::model::sha1_hex;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum SyncReason {
    Poll,
    LeaseAcquired,
    /// Only then is a missing document one that was deleted on purpose.
    LocalChange,
}

#[derive(Debug, PartialEq)]
enum SyncAction {
    Nothing,
    Pull,
    /// As this version.
    Push(String),
}

/// Passes on what has been changed here. One that fails does not hold up the others.
pub async fn publish(replica: &Replica, documents: &[Document]) -> Result<(), StoreError> {
    let mut outcome = Ok(());
    for document in documents {
        let synced = sync(replica, document, SyncReason::LocalChange).await;
        outcome = outcome.and(synced);
    }
    outcome
}

/// One that fails is reported, and tried again later.
pub async fn sync(
    replica: &Replica,
    document: &Document,
    reason: SyncReason,
) -> Result<(), StoreError> {
    let _guard = replica.sync_lock.lock().await;
    if reason == SyncReason::Poll && lock(&replica.leased).contains(document) {
        // A lease that ends in good order syncs it, and takes it off this list.
        lock(&replica.pending).insert(document.clone());
        return Ok(());
    }
    let outcome = compare_and_copy(replica, document, reason).await;
    if outcome.is_ok() {
        lock(&replica.pending).remove(document);
    } else {
        lock(&replica.pending).insert(document.clone());
    }
    let problems = match &outcome {
        Err(error) if !error.needs_reconnect() => vec![replica.diagnostic(error)],
        _ => Vec::new(),
    };
    let topic = format!("store {}", document.name());
    replica.open_diagnostics.set(&topic, problems);
    outcome
}

async fn compare_and_copy(
    replica: &Replica,
    document: &Document,
    reason: SyncReason,
) -> Result<(), StoreError> {
    let connection = replica.connection()?;
    let name = document.name();
    loop {
        let stored = connection.version(&name).await?;
        let own = document.clone();
        let local = replica.with_folder(move |store| own.read(store)).await?;
        let own = document.clone();
        match decide(document, &local, &stored, reason, Timestamp::now()) {
            // From here on, even a first version is a change that others can forestall.
            SyncAction::Nothing
                if reason == SyncReason::LeaseAcquired && local.last_sync.is_none() =>
            {
                let record = move |store: &Store| own.record_sync(store, String::new(), &[]);
                return replica.with_folder(record).await;
            }
            SyncAction::Nothing => return Ok(()),
            // A leftover of ours must not forestall the replica that has the lease.
            SyncAction::Push(_)
                if reason == SyncReason::Poll
                    && !stored.is_empty()
                    && connection.is_leased(&document.lease()).await? =>
            {
                return Ok(());
            }
            SyncAction::Push(version) => {
                let replace = connection.replace(&name, &stored, &version, &local.contents);
                if replace.await? {
                    let record =
                        move |store: &Store| own.record_sync(store, version, &local.contents);
                    return replica.with_folder(record).await;
                }
            }
            SyncAction::Pull => {
                let theirs = connection.fetch(&name).await?;
                let write = move |store: &Store| overwrite(store, &own, &local, theirs);
                replica.with_folder(write).await?;
                replica.notify_subscribers(document);
                return Ok(());
            }
        }
    }
}

fn overwrite(
    store: &Store,
    document: &Document,
    ours: &LocalCopy,
    theirs: StoredDocument,
) -> io::Result<()> {
    if document.is_users_own(store)? {
        return Ok(());
    }
    if theirs.contents != ours.contents {
        let needs_backup = ours.last_sync.is_none() || *document == Document::LOCAL_CA;
        if needs_backup && !ours.contents.is_empty() {
            document.back_up(store, &ours.contents)?;
        }
        document.write(store, &theirs.contents)?;
    }
    document.record_sync(store, theirs.version, &document.read(store)?.contents)
}

/// `stored` is the store's version, which is empty if it has none.
fn decide(
    document: &Document,
    local: &LocalCopy,
    stored: &str,
    reason: SyncReason,
    now: Timestamp,
) -> SyncAction {
    let take_theirs = if stored.is_empty() {
        SyncAction::Nothing
    } else {
        SyncAction::Pull
    };
    // Of two roots the older stays, because it is the one that people have installed.
    let seniority = 10_i64.pow(14) - local.made.as_millisecond();
    let Some(last_sync) = &local.last_sync else {
        let ours = match document {
            _ if local.contents.is_empty() => return take_theirs,
            Document::Certificate(_) => new_version(local.made.as_millisecond()),
            _ if *document == Document::LOCAL_CA => new_version(seniority),
            _ if stored.is_empty() => new_version(0),
            _ => return SyncAction::Pull,
        };
        return if *ours > *stored {
            SyncAction::Push(ours)
        } else {
            SyncAction::Pull
        };
    };
    if *stored > *last_sync.version {
        SyncAction::Pull
    } else if last_sync.digest == sha1_hex(&local.contents) {
        if stored == last_sync.version {
            SyncAction::Nothing
        } else {
            // The store has come back empty, or from an old backup.
            SyncAction::Push(last_sync.version.clone())
        }
    } else if local.contents.is_empty() && reason != SyncReason::LocalChange {
        take_theirs
    } else {
        let rank = if *document == Document::LOCAL_CA {
            seniority
        } else {
            now.as_millisecond()
        };
        let lowest = rank_of(&last_sync.version).saturating_add(1);
        SyncAction::Push(new_version(rank.max(lowest)))
    }
}

fn new_version(rank: i64) -> String {
    format!("{:015}-{}", rank.max(0), unique_suffix())
}

fn rank_of(version: &str) -> i64 {
    let rank = version.split('-').next().unwrap_or_default();
    rank.parse().unwrap_or(0)
}

#[cfg(test)]
mod tests {
    use super::SyncReason::{LocalChange, Poll};
    use super::*;
    use crate::cluster::documents::SyncRecord;

    fn version(rank: i64) -> String {
        if rank == 0 {
            String::new()
        } else {
            format!("{rank:015}-x")
        }
    }

    /// `pull`, `nothing`, or the rank that is pushed. The folder's copy was made at 50, and it is
    /// now 90.
    fn action(
        document: &Document,
        contents: &str,
        synced: Option<i64>,
        stored: i64,
        reason: SyncReason,
    ) -> String {
        let at = |millisecond| Timestamp::from_millisecond(millisecond).unwrap();
        let last_sync = synced.map(|rank| SyncRecord {
            version: version(rank),
            digest: sha1_hex(if rank == 0 { "" } else { "same" }),
        });
        match decide(
            document,
            &LocalCopy {
                contents: contents.into(),
                made: at(50),
                last_sync,
            },
            &version(stored),
            reason,
            at(90),
        ) {
            SyncAction::Push(version) => version[..15].parse::<i64>().unwrap().to_string(),
            other => format!("{other:?}").to_lowercase(),
        }
    }

    #[test]
    fn a_change_counts_only_on_top_of_the_stores_version() {
        for (contents, synced, stored, reason, expected) in [
            ("same", 5, 5, Poll, "nothing"),
            ("same", 5, 6, Poll, "pull"),
            ("same", 5, 4, Poll, "5"),
            ("same", 5, 0, Poll, "5"),
            ("new", 5, 5, LocalChange, "90"),
            ("new", 200, 200, LocalChange, "201"),
            ("new", 5, 6, LocalChange, "pull"),
            ("new", 0, 6, LocalChange, "pull"),
            ("", 5, 5, LocalChange, "90"),
            ("", 5, 5, Poll, "pull"),
            ("", 0, 0, LocalChange, "nothing"),
        ] {
            let actual = action(
                &Document::Certificate("a".into()),
                contents,
                Some(synced),
                stored,
                reason,
            );
            assert_eq!(actual, expected, "{contents} {synced} {stored} {reason:?}");
        }
    }

    #[test]
    fn a_volume_that_joins_brings_newer_certificates_an_older_root_and_what_the_store_lacks() {
        let joins = |document, stored| action(&document, "ours", None, stored, Poll);
        assert_eq!(
            [40, 60].map(|stored| joins(Document::Certificate("a".into()), stored)),
            ["50", "pull"]
        );
        assert_eq!(
            [0, 1].map(|stored| joins(Document::OVERRIDES, stored)),
            ["0", "pull"]
        );
        assert_eq!(
            [40, 60].map(|made| joins(Document::LOCAL_CA, 10_i64.pow(14) - made) == "pull"),
            [true, false]
        );
    }
}
