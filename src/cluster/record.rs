//! A record that any replica may change at any time. A change holds here at once. It is then made
//! again on top of the latest stored version, until that has succeeded.

use std::collections::VecDeque;
use std::convert::Infallible;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use tokio::sync::{Notify, watch};
use tokio::task::{JoinError, spawn_blocking};
use tokio::time::sleep;

use super::documents::Document;
use super::error::LeaseError;
use super::handle::Cluster;
use crate::disk::{StateError, StateFolder};
use crate::lock::lock;
use crate::model::Diagnostic;
use crate::observe::Diagnostics;

/// Longer than a new replica may take to catch up, or the lease of a dead one to expire.
const LEASE_TIMEOUT: Duration = Duration::from_secs(25);
const RETRY_EVERY: Duration = Duration::from_secs(5);
/// Changes that follow one another closely are stored together.
const MIN_INTERVAL: Duration = Duration::from_millis(100);
const MAX_UNSAVED: usize = 10_000;

pub trait Record:
    Default + Clone + PartialEq + Serialize + DeserializeOwned + Send + Sync + 'static
{
    /// Making one twice must do no harm. It is stored until the store has it.
    type Change: Serialize + DeserializeOwned + Send + Sync;
    const DOCUMENT: Document;

    fn apply(&mut self, change: &Self::Change);
}

#[derive(Debug, thiserror::Error)]
pub enum RecordError {
    #[error("the record cannot be read ({0})")]
    Unreadable(StateError),
    #[error("a restart would undo the latest changes, which cannot be stored ({0})")]
    Unwritable(StateError),
    #[error("the other replicas do not have the latest changes yet, because {0}")]
    Unshared(LeaseError),
    #[error(transparent)]
    Interrupted(#[from] JoinError),
}

impl RecordError {
    pub fn fix(&self) -> &'static str {
        match self {
            Self::Unreadable(_) => "restore the file, or delete it to start without what it holds",
            Self::Unwritable(_) => "make the certificates volume writable",
            Self::Unshared(_) | Self::Interrupted(_) => "Gangplank tries again by itself",
        }
    }
}

/// Each with a number that grows.
type Changes<R> = VecDeque<(u64, Arc<<R as Record>::Change>)>;

/// The changes that the store does not have yet. Its version may replace the record's own file.
#[derive(Serialize, Deserialize)]
struct Backlog<C> {
    changes: VecDeque<(u64, Arc<C>)>,
}

pub struct SharedRecord<R: Record> {
    folder: StateFolder,
    cluster: Cluster,
    current: watch::Sender<Arc<R>>,
    unsaved: Mutex<Changes<R>>,
    was_changed: Notify,
    syncing: tokio::sync::Mutex<()>,
}

impl<R: Record> SharedRecord<R> {
    /// One that cannot be read starts empty. [`Self::keep`] reports it, and leaves its file alone.
    pub fn open(folder: &StateFolder, cluster: &Cluster) -> Self {
        let mut stored: R = read(folder).unwrap_or_default();
        let backlog = folder.read::<Backlog<R::Change>>(&backlog_name::<R>());
        let unsaved = backlog.ok().flatten().map(|backlog| backlog.changes);
        let unsaved = unsaved.unwrap_or_default();
        unsaved.iter().for_each(|(_, change)| stored.apply(change));
        Self {
            folder: folder.clone(),
            cluster: cluster.clone(),
            current: watch::Sender::new(stored.into()),
            unsaved: unsaved.into(),
            was_changed: Notify::new(),
            syncing: Default::default(),
        }
    }

    pub fn get(&self) -> Arc<R> {
        self.current.borrow().clone()
    }

    pub fn subscribe(&self) -> watch::Receiver<Arc<R>> {
        self.current.subscribe()
    }

    pub fn change(&self, change: R::Change) {
        let mut unsaved = lock(&self.unsaved);
        self.current
            .send_modify(|current| Arc::make_mut(current).apply(&change));
        let number = unsaved.back().map_or(0, |(last, _)| last + 1);
        if unsaved.len() == MAX_UNSAVED {
            unsaved.pop_front();
        }
        unsaved.push_back((number, change.into()));
        self.was_changed.notify_one();
    }

    /// Stores our changes, and takes over those of other replicas.
    pub async fn keep(&self, subject: &str, open_diagnostics: &Diagnostics) -> Infallible {
        let from_others = self.cluster.subscribe(&[R::DOCUMENT]);
        loop {
            let failure = self.sync().await.err();
            let report =
                |error: &RecordError| Diagnostic::error(subject, error.to_string(), error.fix());
            open_diagnostics.set(
                &R::DOCUMENT.name(),
                Vec::from_iter(failure.iter().map(report)),
            );
            sleep(MIN_INTERVAL).await;
            tokio::select! {
                () = from_others.notified() => {}
                () = self.was_changed.notified() => {}
                () = sleep(RETRY_EVERY), if failure.is_some() => {}
            }
        }
    }

    pub async fn sync(&self) -> Result<(), RecordError> {
        let _only_one = self.syncing.lock().await;
        let changes = lock(&self.unsaved).clone();
        let Some(&(last, _)) = changes.back() else {
            let latest = self.update_file(changes).await?;
            self.take_over(latest, None);
            return Ok(());
        };
        let documents = [R::DOCUMENT];
        let update = self.update_file(changes.clone());
        let (latest, shared) = match self.cluster.acquire_lease(&documents, LEASE_TIMEOUT).await {
            Ok(lease) => lease.run_and_confirm(update).await,
            Err(error) => (update.await, Err(error)),
        };
        self.take_over(latest?, shared.is_ok().then_some(last));
        let backlog = shared.is_err().then_some(Backlog { changes });
        self.replace_backlog(backlog).await?;
        shared.map_err(RecordError::Unshared)
    }

    async fn replace_backlog(
        &self,
        backlog: Option<Backlog<R::Change>>,
    ) -> Result<(), RecordError> {
        let folder = self.folder.clone();
        let name = backlog_name::<R>();
        let replace = move || match backlog {
            Some(backlog) => folder.write(&name, &backlog),
            None => folder.remove(&name),
        };
        spawn_blocking(replace)
            .await?
            .map_err(RecordError::Unwritable)
    }

    async fn update_file(&self, changes: Changes<R>) -> Result<R, RecordError> {
        let folder = self.folder.clone();
        let update = move || {
            let mut record: R = read(&folder).map_err(RecordError::Unreadable)?;
            if !changes.is_empty() {
                changes.iter().for_each(|(_, change)| record.apply(change));
                let written = folder.write(&R::DOCUMENT.name(), &record);
                written.map_err(RecordError::Unwritable)?;
            }
            Ok(record)
        };
        spawn_blocking(update).await?
    }

    /// `last_saved` is the number of the last change that every replica will get.
    fn take_over(&self, mut latest: R, last_saved: Option<u64>) {
        let mut unsaved = lock(&self.unsaved);
        unsaved.retain(|(number, _)| Some(*number) > last_saved);
        unsaved.iter().for_each(|(_, change)| latest.apply(change));
        self.current.send_if_modified(|current| {
            let is_new = **current != latest;
            if is_new {
                *current = latest.into();
            }
            is_new
        });
    }
}

fn backlog_name<R: Record>() -> String {
    format!("unshared/{}", R::DOCUMENT.name())
}

/// A file that is there and is another user's must not pass for an empty one, and be replaced.
fn read<R: Record>(folder: &StateFolder) -> Result<R, StateError> {
    let name = R::DOCUMENT.name();
    if folder.path(&name).exists() {
        folder.read(&name).map(Option::unwrap_or_default)
    } else {
        Ok(R::default())
    }
}
