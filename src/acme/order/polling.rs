//! When to ask a CA again about work that it has not finished (RFC 8555 sections 7.4, 7.5.1 and
//! 8.2).

use jiff::{SignedDuration, Timestamp};

use crate::acme::failure::Failure;
use crate::clock::Clock;

const MIN_INTERVAL: SignedDuration = SignedDuration::from_millis(50);
const MAX_INTERVAL: SignedDuration = SignedDuration::from_secs(15);
/// For a CA that does not say how long it needs.
pub const DEFAULT_TIMEOUT: SignedDuration = SignedDuration::from_mins(5);
/// For one that does, and for a certificate that already counts against its limits.
pub const LONG_TIMEOUT: SignedDuration = SignedDuration::from_hours(2);

pub struct Polling {
    clock: Clock,
    /// Not by the date, which may be set back meanwhile.
    started: tokio::time::Instant,
}

impl Polling {
    pub fn start(clock: Clock) -> Self {
        Self {
            clock,
            started: tokio::time::Instant::now(),
        }
    }

    pub fn elapsed(&self) -> SignedDuration {
        self.started
            .elapsed()
            .try_into()
            .unwrap_or(SignedDuration::MAX)
    }

    /// How long after the start the next poll may be sent. It is never before the CA's
    /// `Retry-After`.
    pub fn next(&self, retry_after: Option<Timestamp>) -> SignedDuration {
        let own = (self.elapsed() / 3).clamp(MIN_INTERVAL, MAX_INTERVAL);
        let imposed = retry_after.map_or(own, |at| at.duration_since(self.clock.now()));
        self.elapsed() + own.max(imposed)
    }

    pub async fn sleep_until(&self, elapsed: SignedDuration) {
        tokio::time::sleep_until(self.started + elapsed.unsigned_abs()).await;
    }

    pub async fn wait(
        &self,
        retry_after: Option<Timestamp>,
        timeout: SignedDuration,
    ) -> Result<(), Failure> {
        let next = self.next(retry_after);
        if next > timeout {
            return Err(Failure::unfinished(retry_after));
        }
        self.sleep_until(next).await;
        Ok(())
    }
}

pub fn timeout(retry_after: Option<Timestamp>) -> SignedDuration {
    if retry_after.is_some() {
        LONG_TIMEOUT
    } else {
        DEFAULT_TIMEOUT
    }
}
