//! How many orders run at once, and which of them exclude one another.

use std::collections::HashMap;
use std::pin::Pin;
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use tokio::sync::{OwnedMutexGuard, Semaphore};

use crate::lock::lock;
use crate::model::CertificateSpec;

/// Work that takes longer is waiting for somebody else, and gives its place to the next.
const MAX_PERMIT_TIME: Duration = Duration::from_secs(30);

/// Slow and failing work queues apart, so that it never delays the rest.
pub struct Queues {
    first_tries: Semaphore,
    retries: Semaphore,
    dns_orders: Semaphore,
    pub advice: Semaphore,
    /// Slack takes one message a second.
    pub webhook: Arc<Semaphore>,
}

impl Default for Queues {
    fn default() -> Self {
        Self {
            first_tries: Semaphore::new(16),
            retries: Semaphore::new(8),
            dns_orders: Semaphore::new(64),
            advice: Semaphore::new(8),
            webhook: Semaphore::new(1).into(),
        }
    }
}

impl Queues {
    pub fn for_order(&self, spec: &CertificateSpec, has_failed: bool) -> &Semaphore {
        match (&spec.options.dns, has_failed) {
            (Some(_), _) => &self.dns_orders,
            (None, true) => &self.retries,
            (None, false) => &self.first_tries,
        }
    }
}

/// Starts the work when the queue has a place for it. It comes boxed, because an order's state is
/// large.
pub async fn in_queue<T>(
    queue: Option<&Semaphore>,
    mut work: Pin<Box<impl Future<Output = T>>>,
) -> T {
    let Some(queue) = queue else {
        return work.await;
    };
    let permit = queue.acquire().await;
    if let Ok(outcome) = tokio::time::timeout(MAX_PERMIT_TIME, &mut work).await {
        return outcome;
    }
    drop(permit);
    work.await
}

/// A lock for each name, for as long as somebody holds or awaits it.
#[derive(Default)]
pub struct KeyedLocks(Mutex<HashMap<String, Weak<tokio::sync::Mutex<()>>>>);

impl KeyedLocks {
    pub async fn lock(&self, name: String) -> OwnedMutexGuard<()> {
        let lock = {
            let mut locks = lock(&self.0);
            locks.retain(|_, lock| lock.strong_count() > 0);
            let lock = locks.get(&name).and_then(Weak::upgrade).unwrap_or_default();
            locks.insert(name, Arc::downgrade(&lock));
            lock
        };
        lock.lock_owned().await
    }
}
