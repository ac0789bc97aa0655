//! A table of bounded size whose entries end. When it is full, the older half goes.

use std::collections::HashMap;
use std::hash::Hash;

use jiff::Timestamp;

pub struct Recent<K, V> {
    newer: HashMap<K, (V, Timestamp)>,
    older: HashMap<K, (V, Timestamp)>,
    capacity: usize,
}

impl<K: Eq + Hash, V> Recent<K, V> {
    pub fn new(capacity: usize) -> Self {
        Self {
            newer: HashMap::new(),
            older: HashMap::new(),
            capacity,
        }
    }

    /// With the time at which it ends.
    pub fn get(&self, key: &K, now: Timestamp) -> Option<&(V, Timestamp)> {
        let entry = self.newer.get(key).or_else(|| self.older.get(key));
        entry.filter(|(_, end)| now < *end)
    }

    pub fn insert(&mut self, key: K, value: V, end: Timestamp) {
        self.remove(&key);
        if self.newer.len() >= self.capacity / 2 {
            self.older = std::mem::take(&mut self.newer);
        }
        self.newer.insert(key, (value, end));
    }

    pub fn remove(&mut self, key: &K) {
        self.newer.remove(key);
        self.older.remove(key);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_never_outgrows_its_capacity_and_keeps_what_is_written_again() {
        let now = Timestamp::UNIX_EPOCH;
        let mut recent = Recent::new(100);
        for key in 1..10_000 {
            recent.insert(key, (), Timestamp::MAX);
            if key % 40 == 1 {
                assert_eq!(recent.get(&0, now).is_some(), key > 1);
                recent.insert(0, (), Timestamp::MAX);
            }
            assert!(recent.newer.len() + recent.older.len() <= 100);
        }
        assert!(recent.get(&9_999, now).is_some());
        assert!(recent.get(&9_999, Timestamp::MAX).is_none());
        assert!(recent.get(&1, now).is_none());
    }
}
