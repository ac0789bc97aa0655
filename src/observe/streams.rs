//! Counts for each TCP port, UDP port and passthrough host.

use std::collections::BTreeMap;
use std::sync::atomic::AtomicUsize;
use std::sync::{Arc, Mutex, MutexGuard};

use super::counter::Counter;
use crate::lock::lock;

/// What has become of a connection or a UDP session.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum StreamOutcome {
    Passed,
    HandshakeFailed,
    Refused,
    NoBackend,
}

impl StreamOutcome {
    pub const ALL: [Self; 4] = [
        Self::Passed,
        Self::HandshakeFailed,
        Self::Refused,
        Self::NoBackend,
    ];

    pub fn name(self) -> &'static str {
        ["passed", "handshake_failed", "refused", "no_backend"][self as usize]
    }

    /// As in nginx's logs of streams.
    pub fn status(self) -> u16 {
        [200, 400, 403, 502][self as usize]
    }
}

#[derive(Default)]
pub struct StreamMeter {
    outcomes: [Counter; StreamOutcome::ALL.len()],
    pub open: AtomicUsize,
    /// From clients.
    pub received_bytes: Counter,
    pub sent_bytes: Counter,
}

impl StreamMeter {
    pub fn of(&self, outcome: StreamOutcome) -> &Counter {
        &self.outcomes[outcome as usize]
    }
}

/// By the stream's name, so that no client can add to them.
#[derive(Default)]
pub struct StreamMeters(Mutex<BTreeMap<String, Arc<StreamMeter>>>);

impl StreamMeters {
    pub fn of(&self, name: &str) -> Arc<StreamMeter> {
        let mut meters = self.lock();
        match meters.get(name) {
            Some(meter) => meter.clone(),
            None => meters.entry(name.into()).or_default().clone(),
        }
    }

    pub fn keep_only<'a>(&self, names: impl Iterator<Item = &'a String>) {
        let mut meters = self.lock();
        *meters = names.filter_map(|name| meters.remove_entry(name)).collect();
    }

    fn lock(&self) -> MutexGuard<'_, BTreeMap<String, Arc<StreamMeter>>> {
        lock(&self.0)
    }
}
