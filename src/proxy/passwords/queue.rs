//! Whose password is hashed next. A site waits for no other, and within a site each client has one
//! place in the queue.

use std::collections::HashMap;
use std::hash::{BuildHasher, Hash, RandomState};
use std::sync::{Arc, Mutex, Weak};

use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::lock::lock;

/// Shared by all workers, so that guesses at one site's passwords keep one core busy at most.
#[derive(Default)]
pub struct HashQueue {
    hasher: RandomState,
    queues: Mutex<HashMap<u64, Weak<Semaphore>>>,
}

pub struct HashPermit {
    _permits: [Option<OwnedSemaphorePermit>; 2],
}

impl HashQueue {
    /// Guesses wait here, where they vanish with their connections.
    pub async fn acquire(&self, site: impl Hash, client: impl Hash) -> HashPermit {
        let of_client = self.semaphore((&site, client)).acquire_owned().await.ok();
        let of_site = self.semaphore(&site).acquire_owned().await.ok();
        HashPermit {
            _permits: [of_site, of_client],
        }
    }

    fn semaphore(&self, key: impl Hash) -> Arc<Semaphore> {
        let mut queues = lock(&self.queues);
        if queues.len() == queues.capacity() {
            queues.retain(|_, queue| queue.strong_count() > 0);
            let in_use = queues.len();
            queues.reserve(in_use);
        }
        let entry = queues.entry(self.hasher.hash_one(key)).or_default();
        let queue = entry.upgrade().unwrap_or_else(|| Semaphore::new(1).into());
        *entry = Arc::downgrade(&queue);
        queue
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;

    #[test]
    fn a_site_waits_for_no_other_and_a_client_for_one_guess_of_each_other_client() {
        let queue = HashQueue::default();
        let first = queue.acquire("slow", "guesser").now_or_never().unwrap();
        let mut more_guesses: Vec<_> = (0..5)
            .map(|_| Box::pin(queue.acquire("slow", "guesser")))
            .collect();
        assert!(
            more_guesses
                .iter_mut()
                .all(|guess| guess.now_or_never().is_none())
        );
        assert!(queue.acquire("other", "guesser").now_or_never().is_some());

        let mut visitor = Box::pin(queue.acquire("slow", "visitor"));
        assert!((&mut visitor).now_or_never().is_none());
        drop(first);
        assert!(
            more_guesses
                .iter_mut()
                .all(|guess| guess.now_or_never().is_none())
        );
        assert!(visitor.now_or_never().is_some());
    }
}
