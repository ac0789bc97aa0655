//! The cache that all workers share: the index behind its lock, the zones' folders, and the sweep.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, Once, Weak};
use std::time::Duration;

use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::Instant;

use super::disk_usage::Reservation;
use super::entry::MAX_IN_MEMORY;
use super::folder::{self, BodyFile, Folder, FolderError, OpenFile};
use super::index::{Claim, Index, LockRequest, Purge};
use crate::config::{CacheConfig, SpoolConfig};
use crate::lock::lock;
use crate::model::{CacheStatus, CacheZone};
use crate::observe::FailureLog;

const SWEEP_INTERVAL: Duration = Duration::from_secs(10);
/// How many keys are removed before requests get the lock again.
const BATCH: usize = 256;
/// How many fetches may go on that no client waits for. Each takes a connection, a file and some
/// memory.
const MAX_BACKGROUND_FILLS: usize = 64;
const AUTOMATIC_INACTIVE: Duration = Duration::from_secs(86_400);

pub struct Cache {
    index: Mutex<Index>,
    /// That of `VIRTUAL_CACHE`.
    pub automatic_zone: Arc<CacheZone>,
    /// For a zone that has no folder, or one that cannot be written.
    pub default_folder: PathBuf,
    pub disk_limit: u64,
    /// By the folder that each lies in.
    folders: Mutex<HashMap<PathBuf, Folder>>,
    failures: FailureLog,
    sweeper: Once,
    background_fills: Arc<Semaphore>,
    requests: [AtomicU64; CacheStatus::ALL.len()],
}

impl Cache {
    /// It touches no file and starts no task until something is cached.
    pub fn new(config: &CacheConfig, spool: &SpoolConfig) -> Self {
        let automatic_zone = CacheZone {
            name: String::new(),
            folder: None,
            max_keys: usize::MAX,
            max_size: None,
            min_free: None,
            inactive: AUTOMATIC_INACTIVE,
        };
        Self {
            index: Mutex::new(Index::new(config.memory_limit, config.disk_limit)),
            automatic_zone: automatic_zone.into(),
            default_folder: config
                .folder
                .clone()
                .or_else(|| spool.folder.clone())
                .unwrap_or_else(std::env::temp_dir),
            disk_limit: config.disk_limit,
            folders: Mutex::default(),
            failures: FailureLog::default(),
            sweeper: Once::new(),
            background_fills: Semaphore::new(MAX_BACKGROUND_FILLS).into(),
            requests: Default::default(),
        }
    }

    pub fn index(&self) -> MutexGuard<'_, Index> {
        lock(&self.index)
    }

    pub fn count_request(&self, status: CacheStatus) {
        self.requests[status as usize].fetch_add(1, Relaxed);
    }

    pub fn requests(&self, status: CacheStatus) -> u64 {
        self.requests[status as usize].load(Relaxed)
    }

    pub fn claim(self: &Arc<Self>, key: &[u8], request: LockRequest) -> Claim {
        self.sweeper
            .call_once(|| drop(tokio::spawn(sweep(Arc::downgrade(self)))));
        self.index().claim(key, request, Instant::now())
    }

    /// For a fetch that has no client. `None` if there are too many of those.
    pub fn permit_background_fill(&self) -> Option<OwnedSemaphorePermit> {
        self.background_fills.clone().try_acquire_owned().ok()
    }

    /// One body must not push all others out.
    pub fn max_length(&self, zone: &CacheZone) -> u64 {
        (zone.max_size.unwrap_or(self.disk_limit) / 4).max(MAX_IN_MEMORY)
    }

    /// Gives the number of responses that it has removed.
    pub async fn purge(&self, purge: &Purge) -> usize {
        let mut removed = 0;
        loop {
            let Some(batch) = self.index().purge(purge, BATCH) else {
                return removed;
            };
            removed += batch;
            tokio::task::yield_now().await;
        }
    }

    /// Finds out whether bodies of this zone could be written to its own folder now. It blocks.
    pub fn check(&self, zone: &CacheZone) -> Result<(), FolderError> {
        folder::check(
            zone.folder.as_ref().unwrap_or(&self.default_folder),
            zone.min_free,
        )
    }

    /// It blocks.
    pub(super) fn create_file(
        &self,
        zone: &CacheZone,
        reservation: &Arc<Reservation>,
    ) -> Result<(BodyFile, OpenFile), FolderError> {
        let Some(own) = &zone.folder else {
            return self.create_file_in(&self.default_folder, reservation);
        };
        self.create_file_in(own, reservation).or_else(|error| {
            let usual = self.default_folder.display();
            let message =
                format_args!("{error}, so {usual} is used; mount a writable volume there");
            self.failures.notice(&zone.name, own, message);
            self.create_file_in(&self.default_folder, reservation)
        })
    }

    fn create_file_in(
        &self,
        parent: &Path,
        reservation: &Arc<Reservation>,
    ) -> Result<(BodyFile, OpenFile), FolderError> {
        let mut folders = lock(&self.folders);
        let folder = match folders.remove(parent).filter(Folder::exists) {
            Some(folder) => folder,
            None => Folder::open(parent)?,
        };
        let created = folder.create_file(reservation.clone());
        folders.insert(parent.into(), folder);
        created.map_err(|cause| FolderError {
            path: parent.into(),
            cause,
        })
    }

    pub(super) fn report(&self, zone: &CacheZone, error: &FolderError) {
        let fix = "free some space, or mount a writable volume and name it in GANGPLANK_CACHE_DIR";
        let message = format_args!("{error}, so only small responses are cached, in memory; {fix}");
        self.failures.report(&zone.name, message);
    }
}

async fn sweep(cache: Weak<Cache>) {
    loop {
        tokio::time::sleep(SWEEP_INTERVAL).await;
        let Some(cache) = cache.upgrade() else { return };
        while cache.index().sweep(Instant::now(), BATCH) {
            tokio::task::yield_now().await;
        }
    }
}
