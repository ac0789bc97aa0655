//! Bounds on what strangers can set off by sending names.

use std::collections::{HashMap, VecDeque};
use std::sync::Mutex;
use std::time::Duration;

use tokio::time::Instant;

use crate::lock::lock;
use crate::model::HostName;

const MAX_NEGATIVE_ENTRIES: usize = 10_000;

/// Allows so many events in any one period.
pub struct RateLimiter {
    limit: usize,
    period: Duration,
    events: Mutex<VecDeque<Instant>>,
}

impl RateLimiter {
    pub fn new(limit: usize, period: Duration) -> Self {
        Self {
            limit,
            period,
            events: Mutex::default(),
        }
    }

    pub fn admit(&self) -> bool {
        let mut events = lock(&self.events);
        while events.front().is_some_and(|at| at.elapsed() >= self.period) {
            events.pop_front();
        }
        let has_room = events.len() < self.limit;
        if has_room {
            events.push_back(Instant::now());
        }
        has_room
    }
}

/// Names that are ignored for a while. When it is full, the oldest is forgotten.
#[derive(Default)]
pub struct NegativeCache {
    until: HashMap<HostName, Instant>,
    by_age: VecDeque<HostName>,
}

impl NegativeCache {
    pub fn contains(&self, name: &HostName) -> bool {
        self.until
            .get(name)
            .is_some_and(|until| Instant::now() < *until)
    }

    pub fn insert(&mut self, name: HostName, ttl: Duration) {
        let previous = self.until.insert(name.clone(), Instant::now() + ttl);
        if previous.is_none() {
            self.by_age.push_back(name);
        }
        if self.by_age.len() > MAX_NEGATIVE_ENTRIES
            && let Some(oldest) = self.by_age.pop_front()
        {
            self.until.remove(&oldest);
        }
    }
}
