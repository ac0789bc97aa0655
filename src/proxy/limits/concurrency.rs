//! nginx's `limit_conn`: how many requests with one key may be under way at once, in all workers
//! together.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::hash::{BuildHasher, RandomState};
use std::sync::{Arc, Mutex, MutexGuard};

use crate::lock::lock;
use crate::model::ConnectionLimit;

const SHARDS: usize = 16;

/// By the hash of zone and key. A key is there only while it has a request.
#[derive(Default)]
pub struct Concurrency {
    shards: [Mutex<HashMap<u64, u32>>; SHARDS],
    hasher: RandomState,
}

/// One request's place in a zone, until it is dropped.
pub struct Slot {
    counts: Arc<Concurrency>,
    hash: u64,
}

impl Concurrency {
    /// `None` when the key is at its limit.
    pub fn take(self: &Arc<Self>, limit: &ConnectionLimit, key: &[u8]) -> Option<Slot> {
        let hash = self.hasher.hash_one((&limit.zone, key));
        let mut shard = self.shard(hash);
        let count = shard.entry(hash).or_default();
        if *count >= limit.max {
            return None;
        }
        *count += 1;
        Some(Slot {
            counts: self.clone(),
            hash,
        })
    }

    fn shard(&self, hash: u64) -> MutexGuard<'_, HashMap<u64, u32>> {
        lock(&self.shards[hash as usize % SHARDS])
    }
}

impl Drop for Slot {
    fn drop(&mut self) {
        if let Entry::Occupied(mut count) = self.counts.shard(self.hash).entry(self.hash) {
            *count.get_mut() -= 1;
            if *count.get() == 0 {
                count.remove();
            }
        }
    }
}
