//! How the writer of log files is getting on. Others read this, because a writer that is stuck
//! cannot say so.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, Instant};

use crate::lock::lock;
use crate::model::{Destination, Diagnostic};
use crate::observe::metrics::Metrics;

/// Past this, lines are dropped and counted.
const MAX_QUEUED_BYTES: usize = 4 << 20;
const STUCK_AFTER: Duration = Duration::from_secs(5);

pub struct Backlog {
    metrics: Arc<Metrics>,
    queued_bytes: AtomicUsize,
    dropped_lines: AtomicUsize,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    busy_with: Option<(Destination, Instant)>,
    failures: Vec<Diagnostic>,
}

impl Backlog {
    pub fn new(metrics: Arc<Metrics>) -> Self {
        Self {
            metrics,
            queued_bytes: 0.into(),
            dropped_lines: 0.into(),
            state: Mutex::default(),
        }
    }

    pub fn admit(&self, lines: &[u8]) -> bool {
        let has_room = self.queued_bytes.load(Relaxed) <= MAX_QUEUED_BYTES;
        if has_room {
            self.queued_bytes.fetch_add(lines.len(), Relaxed);
        } else {
            self.dropped_lines
                .fetch_add(self.count_lost(lines), Relaxed);
        }
        has_room
    }

    /// For lines that were admitted, whether or not they could be written.
    pub fn release(&self, lines: &[u8]) {
        let was_last = self.queued_bytes.fetch_sub(lines.len(), Relaxed) == lines.len();
        let dropped = if was_last {
            self.dropped_lines.swap(0, Relaxed)
        } else {
            0
        };
        if dropped > 0 {
            tracing::warn!(
                "{dropped} lines were dropped because a log file was blocked; check its disk"
            );
        }
    }

    pub fn count_lost(&self, lines: &[u8]) -> usize {
        let count = memchr::memchr_iter(b'\n', lines).count();
        self.metrics.dropped_log_lines.add(count as u64);
        count
    }

    pub fn is_empty(&self) -> bool {
        self.queued_bytes.load(Relaxed) == 0
    }

    /// For anything that may block.
    pub fn while_busy_with<T>(&self, destination: &Destination, work: impl FnOnce() -> T) -> T {
        self.state().busy_with = Some((destination.clone(), Instant::now()));
        let outcome = work();
        self.state().busy_with = None;
        outcome
    }

    pub fn set_failures(&self, failures: Vec<Diagnostic>) {
        self.state().failures = failures;
    }

    pub fn problems(&self) -> Vec<Diagnostic> {
        let state = self.state();
        let is_dropping = self.dropped_lines.load(Relaxed) > 0;
        let stuck = state
            .busy_with
            .as_ref()
            .filter(|(_, since)| is_dropping || since.elapsed() > STUCK_AFTER);
        let stuck = stuck.map(|(destination, _)| {
            let problem =
                "is blocked, so the lines of all log files wait, and past 4 MB are dropped";
            Diagnostic::error(
                destination,
                problem,
                "check its disk, or the program that reads it",
            )
        });
        state.failures.iter().cloned().chain(stuck).collect()
    }

    fn state(&self) -> MutexGuard<'_, State> {
        lock(&self.state)
    }
}
