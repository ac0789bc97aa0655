//! Filling a key: who gets its lock, and storing what was fetched.

use std::sync::Arc;
use std::time::Duration;

use http::HeaderName;
use tokio::time::Instant;

use super::slot::{Found, Slot};
use super::table::Index;
use crate::cache::entry::{Stored, Url};
use crate::cache::fill_lock::{Fetch, FillLock, Key};
use crate::model::CacheZone;

/// For this long after a response that could not be stored, requests for its key do not wait for
/// each other.
pub(super) const HIT_FOR_MISS_TTL: Duration = Duration::from_secs(120);

/// Where a response with `Vary` belongs.
pub struct Variant {
    pub headers: Arc<[HeaderName]>,
    pub key: Vec<u8>,
}

/// A request that is about to go to a backend.
pub struct LockRequest<'a> {
    pub zone: &'a Arc<CacheZone>,
    pub url: Url,
    /// What its lookup found. `None` if it made none.
    pub seen: Option<&'a Found>,
    pub min_uses: u32,
    /// It leaves the work to a fetch that is younger than this.
    pub lock_age: Duration,
}

pub enum Claim {
    Granted(FillLock),
    /// Something was stored since the lookup.
    Outdated,
    Busy(Fetch),
    /// The key has not been asked for often enough to be stored.
    BelowMinUses,
}

impl Index {
    pub fn claim(&mut self, key: &[u8], request: LockRequest, now: Instant) -> Claim {
        let zone = self.zone(request.zone);
        let (key, slot) = self.slot(key, zone, &request.url, now);
        if request
            .seen
            .is_some_and(|seen| !seen.is_same_as(&slot.content))
        {
            return Claim::Outdated;
        }
        let is_hit_for_miss = slot.hit_for_miss_until.is_some_and(|until| now < until);
        let under_way = slot.fetch.as_ref().filter(|fetch| fetch.is_under_way());
        if let Some(fetch) =
            under_way.filter(|fetch| !is_hit_for_miss && now < fetch.began + request.lock_age)
        {
            return Claim::Busy(fetch.clone());
        }
        slot.uses = slot.uses.saturating_add(1);
        let claim = if slot.uses < request.min_uses && !matches!(slot.content, Found::Response(_)) {
            Claim::BelowMinUses
        } else {
            let (lock, fetch) = FillLock::new(key, slot.serial, is_hit_for_miss, now);
            // One that waits for nobody leaves the others to the fetch that they are waiting for.
            if !request.lock_age.is_zero() || !slot.is_being_fetched() {
                slot.fetch = Some(fetch);
            }
            Claim::Granted(lock)
        };
        self.trim(zone);
        claim
    }

    /// `key` is the request's own, without the values of any varying headers.
    pub fn store(
        &mut self,
        lock: &FillLock,
        key: &[u8],
        variant: Option<Variant>,
        stored: Stored,
        now: Instant,
    ) {
        let Some(slot) = self.slot_of(lock) else {
            return;
        };
        slot.hit_for_miss_until = None;
        let zone = slot.zone;
        let url = slot.url.clone();
        let mut put = |key: &[u8], content| {
            let (key, slot) = self.slot(key, zone, &url, now);
            slot.used_at = now;
            self.replace(&key, content);
        };
        match variant {
            Some(variant) => {
                put(key, Found::Varies(variant.headers));
                put(&variant.key, Found::Response(stored));
            }
            None => put(key, Found::Response(stored)),
        }
        self.trim(zone);
    }

    /// The response to this fetch cannot be stored.
    pub fn mark_uncacheable(&mut self, lock: &FillLock, now: Instant) {
        if let Some(slot) = self.slot_of(lock).filter(|_| !lock.is_request_specific) {
            slot.hit_for_miss_until = Some(now + HIT_FOR_MISS_TTL);
        }
    }

    /// No variant of `key`, which is the request's own, is served stale any more.
    pub fn withdraw_variants(&mut self, lock: &FillLock, key: &[u8]) {
        let Some(url) = self.slot_of(lock).map(|slot| slot.url.clone()) else {
            return;
        };
        let following = self.by_url.range((url.clone(), Key::from(key))..);
        for (_, variant) in
            following.take_while(|(other, variant)| *other == url && variant.starts_with(key))
        {
            if let Found::Response(stored) = self.peek(variant) {
                stored.entry.withdraw();
            }
        }
    }

    fn slot_of(&mut self, lock: &FillLock) -> Option<&mut Slot> {
        self.slots
            .get_mut(&lock.key)
            .filter(|slot| slot.serial == lock.serial)
    }
}
