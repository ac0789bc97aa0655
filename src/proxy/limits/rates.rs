//! Rate limits, shared by all workers: for each key, the time at which its requests so far are used
//! up.
//!
//! It is our own because nginx also slows requests down, and no crate tells by how much.

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};
use std::sync::Mutex;
use std::time::Duration;

use tokio::time::Instant;

use crate::lock::lock;
use crate::model::RateLimit;

const SHARDS: usize = 16;
const KEYS_IN_A_SHARD: usize = 16_384;

/// By the hashes of zone and key.
type Shard = HashMap<(u32, u64), Instant>;

#[derive(Default)]
pub struct Rates {
    shards: [Mutex<Shard>; SHARDS],
    hasher: RandomState,
}

#[derive(Debug)]
pub struct OverLimit {
    /// How long until a request would be accepted.
    pub retry_after: Duration,
}

impl Rates {
    /// Counts a request, and says how long it is to be delayed.
    pub fn admit(
        &self,
        limit: &RateLimit,
        key: &[u8],
        interval: Duration,
        now: Instant,
    ) -> Result<Duration, OverLimit> {
        let hash = self.hasher.hash_one((&limit.zone, key));
        let mut shard = lock(&self.shards[hash as usize % SHARDS]);
        let entry = (self.hasher.hash_one(&limit.zone) as u32, hash);
        if shard.len() >= KEYS_IN_A_SHARD && !shard.contains_key(&entry) {
            make_room(&mut shard, now);
        }
        let until = shard.entry(entry).or_insert(now);
        let ahead = until.saturating_duration_since(now);
        let burst = interval.saturating_mul(limit.burst);
        if ahead > burst {
            return Err(OverLimit {
                retry_after: ahead - burst,
            });
        }
        *until = now + ahead + interval;
        Ok(ahead.saturating_sub(interval.saturating_mul(limit.undelayed)))
    }
}

/// Only zones with more than their share lose keys, so a flood at one site resets no other's
/// limits.
fn make_room(shard: &mut Shard, now: Instant) {
    shard.retain(|_, until| *until > now);
    let mut by_zone: HashMap<u32, Vec<Instant>> = HashMap::new();
    shard
        .iter()
        .for_each(|((zone, _), until)| by_zone.entry(*zone).or_default().push(*until));
    let share = KEYS_IN_A_SHARD / 2 / by_zone.len().max(1);
    // The half that is nearest to being used up has the least to remember.
    let middle = |times: &mut Vec<Instant>| {
        let half = times.len() / 2;
        *times.select_nth_unstable(half).1
    };
    let crowded = by_zone.iter_mut().filter(|(_, times)| times.len() > share);
    let cutoffs: HashMap<_, _> = crowded
        .map(|(zone, times)| (*zone, middle(times)))
        .collect();
    shard.retain(|(zone, _), until| cutoffs.get(zone).is_none_or(|cutoff| *until > *cutoff));
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_burst_is_let_through_in_part_then_slowed_then_refused_and_recovers() {
        let rates = Rates::default();
        let now = Instant::now();
        let second = Duration::from_secs(1);
        let limit = RateLimit {
            zone: "z".into(),
            burst: 3,
            undelayed: 1,
        };
        let admit = |key: &[u8], at| {
            rates
                .admit(&limit, key, second, at)
                .map(|delay| delay.as_secs())
                .map_err(|over| over.retry_after.as_secs())
        };
        assert_eq!(
            [(); 5].map(|()| admit(b"a", now)),
            [Ok(0), Ok(0), Ok(1), Ok(2), Err(1)]
        );
        assert_eq!(
            [
                admit(b"b", now),
                admit(b"a", now + second),
                admit(b"a", now + 9 * second)
            ],
            [Ok(0), Ok(2), Ok(0)]
        );
    }

    #[test]
    fn a_flood_of_keys_in_one_zone_resets_no_limit_in_another() {
        let rates = Rates::default();
        let now = Instant::now();
        let limit = |zone: &str| RateLimit {
            zone: zone.into(),
            burst: 0,
            undelayed: 0,
        };
        let login = limit("login");
        let flooded = limit("flooded");
        let minute = Duration::from_secs(60);
        let hour = Duration::from_secs(3600);
        assert!(rates.admit(&login, b"guesser", minute, now).is_ok());
        for key in 0..(SHARDS * KEYS_IN_A_SHARD * 11 / 10) {
            assert!(rates.admit(&flooded, &key.to_le_bytes(), hour, now).is_ok());
        }
        assert!(rates.admit(&login, b"guesser", minute, now).is_err());
        assert!(
            rates
                .shards
                .iter()
                .all(|shard| shard.lock().unwrap().len() <= KEYS_IN_A_SHARD)
        );
    }
}
