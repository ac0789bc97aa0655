//! The lock that lets one request fetch a key while the others wait (`proxy_cache_lock`).

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;
use tokio::time::{Instant, timeout_at};

pub(super) type Key = Arc<[u8]>;

/// The right to store a response. Dropping it wakes those who wait.
pub struct FillLock {
    pub(super) key: Key,
    /// That of the key's slot. After a purge the slot is another, and what was fetched before is
    /// not stored.
    pub(super) serial: u64,
    /// The last response under this key could not be stored, so this one probably cannot either.
    pub is_hit_for_miss: bool,
    /// A snippet's condition singles its request out, so its response says nothing of those that
    /// others get.
    pub is_request_specific: bool,
    answer: watch::Sender<Option<Answer>>,
}

#[derive(Clone, Copy)]
struct Answer {
    at: Instant,
    may_be_endless: bool,
}

impl FillLock {
    pub(super) fn new(key: Key, serial: u64, is_hit_for_miss: bool, now: Instant) -> (Self, Fetch) {
        let (answer, watching) = watch::channel(None);
        let lock = Self {
            key,
            serial,
            is_hit_for_miss,
            is_request_specific: false,
            answer,
        };
        let fetch = Fetch {
            began: now,
            answer: watching,
        };
        (lock, fetch)
    }

    /// The backend has answered, so nobody gains by taking the fetch over.
    pub fn note_answer(&self, may_be_endless: bool) {
        self.answer.send_replace(Some(Answer {
            at: Instant::now(),
            may_be_endless,
        }));
    }
}

#[derive(Clone)]
pub struct Fetch {
    pub began: Instant,
    answer: watch::Receiver<Option<Answer>>,
}

impl Fetch {
    pub(super) fn is_under_way(&self) -> bool {
        self.answer.has_changed().is_ok()
    }

    /// Waits for its end. A body that may have none gets no more than `body_wait` from its head.
    pub async fn outcome(mut self, body_wait: Option<Duration>) -> Waited {
        let answer = self
            .answer
            .wait_for(Option::is_some)
            .await
            .ok()
            .and_then(|answer| *answer);
        let Some(answer) = answer else {
            return Waited::Abandoned;
        };
        let end = async { while self.answer.changed().await.is_ok() {} };
        match body_wait.filter(|_| answer.may_be_endless) {
            Some(time) => timeout_at(answer.at + time, end)
                .await
                .map_or(Waited::Slow, |()| Waited::Answered),
            None => {
                end.await;
                Waited::Answered
            }
        }
    }
}

/// What has come of waiting for another's fetch.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Waited {
    Answered,
    /// Its client left before the answer.
    Abandoned,
    /// Its body is still coming.
    Slow,
}
