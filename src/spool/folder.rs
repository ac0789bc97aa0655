//! Where spool files go, and how much room they may take.

use std::collections::HashMap;
use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard};

use bytes::Bytes;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::buffer::zeroed_body_buffer;
use crate::config::SpoolConfig;
use crate::lock::lock;

/// How many bodies at once may stay in memory for longer than usual.
const MAX_LARGE_BODIES: usize = 8;

/// Tells the bodies of one site from those of another.
pub type Owner = usize;

pub struct SpoolFolder {
    /// The first that takes a file is used.
    folders: Vec<PathBuf>,
    pub body_limit: u64,
    total_limit: u64,
    /// In bytes, by site.
    used: Mutex<HashMap<Owner, u64>>,
    large_bodies: Arc<Semaphore>,
}

#[derive(Debug, Clone, thiserror::Error)]
pub enum SpoolError {
    #[error("it is over the limit for one spooled body")]
    BodyLimit,
    #[error("spooled bodies have reached their limit together")]
    TotalLimit,
    #[error("the spool folder cannot be written ({0})")]
    Disk(Arc<io::Error>),
}

impl SpoolError {
    pub fn fix(&self) -> &'static str {
        match self {
            Self::BodyLimit => "raise GANGPLANK_SPOOL_BODY_LIMIT",
            Self::TotalLimit => "raise GANGPLANK_SPOOL_LIMIT",
            Self::Disk(_) => {
                "free some space, or mount a writable volume and name it in GANGPLANK_SPOOL_DIR"
            }
        }
    }
}

impl From<io::Error> for SpoolError {
    fn from(error: io::Error) -> Self {
        Self::Disk(error.into())
    }
}

impl SpoolFolder {
    pub fn new(config: &SpoolConfig) -> Self {
        // Under a read-only root, /dev/shm is the one place left.
        let usual = || vec![std::env::temp_dir(), "/dev/shm".into()];
        Self {
            folders: config
                .folder
                .clone()
                .map_or_else(usual, |folder| vec![folder]),
            body_limit: config.body_limit,
            total_limit: config.total_limit,
            used: Mutex::default(),
            large_bodies: Semaphore::new(MAX_LARGE_BODIES).into(),
        }
    }

    /// In bytes.
    pub fn used(&self) -> u64 {
        self.by_owner().values().sum()
    }

    fn by_owner(&self) -> MutexGuard<'_, HashMap<Owner, u64>> {
        lock(&self.used)
    }

    /// One site leaves a quarter to the others, unless a single body may be larger than the rest.
    fn reserve(&self, owner: Owner, bytes: u64) -> Result<(), SpoolError> {
        let share = self.body_limit.max(self.total_limit - self.total_limit / 4);
        let mut used = self.by_owner();
        let own = used.get(&owner).copied().unwrap_or(0);
        if own + bytes > share || used.values().sum::<u64>() + bytes > self.total_limit {
            return Err(SpoolError::TotalLimit);
        }
        used.insert(owner, own + bytes);
        Ok(())
    }

    fn release(&self, owner: Owner, bytes: u64) {
        let mut used = self.by_owner();
        match used.get_mut(&owner) {
            Some(own) if *own > bytes => *own -= bytes,
            _ => drop(used.remove(&owner)),
        }
    }

    pub(super) fn admit_large_body(&self) -> Option<OwnedSemaphorePermit> {
        self.large_bodies.clone().try_acquire_owned().ok()
    }

    /// Finds out whether a body could be spooled now. It blocks.
    pub fn check(&self) -> Result<(), SpoolError> {
        Ok(write_at(
            &self.create_file()?,
            0,
            &[Bytes::from_static(b"test")],
        )?)
    }

    /// It has no name, so nothing is left behind, however the process ends.
    fn create_file(&self) -> io::Result<File> {
        let mut outcome = Err(io::ErrorKind::NotFound.into());
        for folder in &self.folders {
            outcome = outcome.or_else(|_| tempfile::tempfile_in(folder));
        }
        outcome
    }
}

/// One body's file, and its share of the limit.
pub(super) struct SpoolFile {
    disk: Arc<SpoolFolder>,
    owner: Owner,
    file: Option<File>,
    reserved: u64,
    /// What has been written and not read yet.
    unread: Range<u64>,
}

impl SpoolFile {
    pub fn new(disk: Arc<SpoolFolder>, owner: Owner) -> Self {
        Self {
            disk,
            owner,
            file: None,
            reserved: 0,
            unread: 0..0,
        }
    }

    pub fn is_drained(&self) -> bool {
        self.unread.is_empty()
    }

    pub fn reserve(&mut self, bytes: u64, body_limit: u64) -> Result<(), SpoolError> {
        if self.reserved + bytes > body_limit {
            return Err(SpoolError::BodyLimit);
        }
        self.disk.reserve(self.owner, bytes)?;
        self.reserved += bytes;
        Ok(())
    }

    /// It blocks. After a failure, none of the pieces counts as written.
    pub fn append(&mut self, pieces: &[Bytes]) -> io::Result<()> {
        let file = match &self.file {
            Some(file) => file,
            None => self.file.insert(self.disk.create_file()?),
        };
        write_at(file, self.unread.end, pieces)?;
        self.unread.end += length_of(pieces);
        Ok(())
    }

    /// It blocks.
    pub fn read(&mut self, most: u64) -> io::Result<Bytes> {
        let length = most.min(self.unread.end - self.unread.start);
        let mut data = zeroed_body_buffer(length as usize);
        self.file
            .as_ref()
            .ok_or(io::ErrorKind::NotFound)?
            .read_exact_at(&mut data, self.unread.start)?;
        self.unread.start += length;
        Ok(data.freeze())
    }
}

impl Drop for SpoolFile {
    fn drop(&mut self) {
        self.disk.release(self.owner, self.reserved);
        // Closing it frees its blocks, which takes a while for a large one.
        if let (Some(file), Ok(runtime)) = (self.file.take(), tokio::runtime::Handle::try_current())
        {
            runtime.spawn_blocking(|| drop(file));
        }
    }
}

fn length_of(pieces: &[Bytes]) -> u64 {
    pieces.iter().map(|piece| piece.len() as u64).sum()
}

fn write_at(file: &File, mut offset: u64, pieces: &[Bytes]) -> io::Result<()> {
    crate::disk::check_free_space(file, length_of(pieces), None)?;
    for piece in pieces {
        file.write_all_at(piece, offset)?;
        offset += piece.len() as u64;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_site_leaves_a_quarter_of_the_room_to_the_others() {
        let disk = Arc::new(SpoolFolder::new(&SpoolConfig {
            folder: None,
            body_limit: 100,
            total_limit: 400,
        }));
        let reserve = |owner| {
            let mut file = SpoolFile::new(disk.clone(), owner);
            file.reserve(100, 100).ok().map(|()| file)
        };
        let files = [1, 1, 1, 1, 2, 3].map(reserve);
        assert_eq!(
            files.each_ref().map(Option::is_some),
            [true, true, true, false, true, false]
        );
        drop(files);
        assert!(disk.by_owner().is_empty());
    }
}
