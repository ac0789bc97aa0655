//! Log lines that visitors set off. Each is written at once, and then not again for a while.

use std::collections::{HashMap, HashSet};
use std::hash::{BuildHasher, Hash, RandomState};
use std::sync::Mutex;
use std::time::Duration;

use tokio::time::Instant;

use crate::lock::lock;

const QUIET_TIME: Duration = Duration::from_secs(10);
const MAX_KINDS: usize = 1024;
/// Scanners make names up, so each site has this many reports.
const MAX_NOTICES_FOR_A_SITE: usize = 16;

#[derive(Default)]
pub struct FailureLog {
    hasher: RandomState,
    recent: Mutex<HashMap<u64, Recent>>,
    notices: Mutex<HashMap<u64, HashSet<u64>>>,
}

struct Recent {
    quiet_until: Instant,
    left_out: u64,
}

impl FailureLog {
    /// `kind` is what makes two failures the same. It must have nothing in it that a client
    /// chooses.
    pub fn report(&self, kind: impl Hash, message: std::fmt::Arguments) {
        match self.admit(self.hasher.hash_one(kind), Instant::now()) {
            None => {}
            Some(0) => tracing::warn!("{message}"),
            Some(left_out) => {
                tracing::warn!("{message} (and {left_out} more like it since the last such line)")
            }
        }
    }

    /// Says it once for each site and subject.
    pub fn notice(&self, site: impl Hash, subject: impl Hash, message: std::fmt::Arguments) {
        let mut notices = lock(&self.notices);
        let given = notices.entry(self.hasher.hash_one(site)).or_default();
        if given.len() < MAX_NOTICES_FOR_A_SITE && given.insert(self.hasher.hash_one(subject)) {
            tracing::warn!("{message}");
        }
    }

    /// If the line is due, how many of its kind were left out before it.
    fn admit(&self, kind: u64, now: Instant) -> Option<u64> {
        let mut recent = lock(&self.recent);
        if recent.len() >= MAX_KINDS && !recent.contains_key(&kind) {
            recent.retain(|_, other| other.quiet_until > now);
            if recent.len() >= MAX_KINDS {
                return None;
            }
        }
        let last = recent.entry(kind).or_insert(Recent {
            quiet_until: now,
            left_out: 0,
        });
        if now < last.quiet_until {
            last.left_out += 1;
            return None;
        }
        last.quiet_until = now + QUIET_TIME;
        Some(std::mem::take(&mut last.left_out))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_failure_is_logged_every_ten_seconds_with_a_count_and_hides_no_other() {
        let log = FailureLog::default();
        let began = Instant::now();
        let admit = |kind, second| log.admit(kind, began + Duration::from_secs(second));
        assert_eq!(
            [admit(1, 0), admit(1, 1), admit(2, 1), admit(1, 9)],
            [Some(0), None, Some(0), None]
        );
        assert_eq!([admit(1, 10), admit(1, 20)], [Some(2), Some(0)]);
        assert_eq!(
            (0..5000).filter_map(|kind| admit(kind, 40)).count(),
            MAX_KINDS
        );
        assert_eq!(admit(4999, 50), Some(0));
    }
}
