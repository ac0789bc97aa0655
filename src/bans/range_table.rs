//! Ranges, each with the end of its ban, in 24 bytes apiece. It is stored as a JSON object.

use std::cmp::Reverse;
use std::fmt;

use ipnet::IpNet;
use jiff::Timestamp;
use serde::de::{MapAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// Sorted, with each range once.
#[derive(Default, Clone, PartialEq)]
pub struct RangeTable(Vec<(IpNet, End)>);

/// In seconds since 1970, rounded up. What ends after 2105 never does.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct End(u32);

impl End {
    const NEVER: Self = Self(u32::MAX);

    fn new(until: Option<Timestamp>) -> Self {
        let seconds = |until: Timestamp| {
            let rounded = until.as_second() + i64::from(until.subsec_nanosecond() > 0);
            u32::try_from(rounded.max(0)).ok()
        };
        until.and_then(seconds).map_or(Self::NEVER, Self)
    }

    fn time(self) -> Option<Timestamp> {
        let time = Timestamp::from_second(self.0.into()).ok();
        time.filter(|_| self != Self::NEVER)
    }
}

impl RangeTable {
    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn iter(&self) -> impl Iterator<Item = (IpNet, Option<Timestamp>)> {
        self.0.iter().map(|(range, end)| (*range, end.time()))
    }

    /// Of two ends for one range, the later stays.
    pub fn extend(&mut self, bans: impl Iterator<Item = (IpNet, Option<Timestamp>)>) {
        let (_, at_most) = bans.size_hint();
        self.0.reserve_exact(at_most.unwrap_or_default());
        self.0
            .extend(bans.map(|(range, until)| (range, End::new(until))));
        self.sort();
    }

    pub fn remove(&mut self, ranges: impl IntoIterator<Item = IpNet>) {
        let mut ranges = Vec::from_iter(ranges);
        ranges.sort_unstable();
        self.0
            .retain(|(range, _)| ranges.binary_search(range).is_err());
    }

    pub fn remove_ended(&mut self, now: Timestamp) {
        self.0
            .retain(|(_, end)| end.time().is_none_or(|end| end > now));
    }

    fn sort(&mut self) {
        self.0
            .sort_unstable_by_key(|(range, end)| (*range, Reverse(*end)));
        self.0.dedup_by_key(|(range, _)| *range);
    }
}

impl Serialize for RangeTable {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.iter())
    }
}

impl<'de> Deserialize<'de> for RangeTable {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self::default())
    }
}

impl<'de> Visitor<'de> for RangeTable {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("ranges with their ends")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut entries: A) -> Result<Self, A::Error> {
        while let Some((range, until)) = entries.next_entry()? {
            self.0.push((range, End::new(until)));
        }
        self.sort();
        Ok(self)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_is_stored_by_range_with_the_later_of_two_ends() {
        let ban = |range: &str, until: &str| (range.parse().unwrap(), until.parse().ok());
        let bans = [
            ban("2001:db8::/32", "2200-01-01T00:00:00Z"),
            ban("192.0.2.1/32", "2027-01-01T00:00:00Z"),
            ban("192.0.2.1/32", "2027-01-02T00:00:00.1Z"),
            ban("192.0.2.0/24", "never"),
        ];
        let mut table = RangeTable::default();
        table.extend(bans.into_iter());
        let stored =
            r#"{"192.0.2.0/24":null,"192.0.2.1/32":"2027-01-02T00:00:01Z","2001:db8::/32":null}"#;
        assert_eq!(serde_json::to_string(&table).unwrap(), stored);
        assert!(serde_json::from_str::<RangeTable>(stored).unwrap() == table);
    }
}
