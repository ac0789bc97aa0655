//! Let's Encrypt's rate limits, counted here so that no order runs into one.
//!
//! Each limit is a bucket that refills evenly, as theirs do. Of a bucket only the time at which it
//! is full again is kept.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Mutex, MutexGuard};

use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};

use crate::lock::lock;

const HOUR: SignedDuration = SignedDuration::from_hours(1);
const WEEK: SignedDuration = SignedDuration::from_hours(7 * 24);

#[derive(Default)]
pub struct Limits {
    /// It is read on first use.
    pub ledger: tokio::sync::Mutex<Option<Ledger>>,
    reserved: Mutex<BTreeMap<String, i32>>,
}

impl Limits {
    /// By bucket, how many orders that are under way may yet draw on it.
    pub fn reserved(&self) -> MutexGuard<'_, BTreeMap<String, i32>> {
        lock(&self.reserved)
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Limit {
    Accounts,
    Orders,
    CertificatesForDomain,
    CertificatesForNames,
    Failures,
    /// Past this one, they pause the name until somebody follows a link.
    FailuresInARow,
}

impl Limit {
    /// Begins the names of its buckets in the stored ledger, so it must not change.
    fn stored_name(self) -> &'static str {
        match self {
            Self::Accounts => "Accounts",
            Self::Orders => "Orders",
            Self::CertificatesForDomain => "CertificatesForDomain",
            Self::CertificatesForNames => "CertificatesForNames",
            Self::Failures => "Failures",
            Self::FailuresInARow => "FailuresInARow",
        }
    }

    /// The size of the bucket, and the time in which it gains one.
    pub fn rate(self) -> (i32, SignedDuration) {
        match self {
            Self::Accounts => (10, HOUR * 3 / 10),
            Self::Orders => (300, HOUR * 3 / 300),
            Self::CertificatesForDomain => (50, WEEK / 50),
            Self::CertificatesForNames => (5, WEEK / 5),
            Self::Failures => (5, HOUR / 5),
            Self::FailuresInARow => (1100, HOUR * 24),
        }
    }

    pub fn description(self) -> &'static str {
        match self {
            Self::Accounts => "10 new accounts in three hours",
            Self::Orders => "300 orders in three hours",
            Self::CertificatesForDomain => "50 new certificates a week for one domain",
            Self::CertificatesForNames => "5 certificates a week for the same names",
            Self::Failures => "5 failed validations an hour for one name",
            Self::FailuresInARow => "about 1,100 failed validations in a row for one name",
        }
    }
}

/// One unit from one bucket.
pub struct Claim {
    pub limit: Limit,
    pub bucket: String,
    /// The names without which the order would not need it.
    pub names: BTreeSet<String>,
}

impl Claim {
    pub fn new(limit: Limit, subject: &str, names: impl IntoIterator<Item = String>) -> Self {
        Self {
            limit,
            bucket: format!("{} {subject}", limit.stored_name()),
            names: names.into_iter().collect(),
        }
    }
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Ledger {
    pub full_at: BTreeMap<String, Timestamp>,
}

impl Ledger {
    /// A time that lies further ahead than an empty bucket's was noted under a wrong clock.
    pub fn full_at(&self, claim: &Claim, now: Timestamp) -> Timestamp {
        let (size, refill) = claim.limit.rate();
        self.full_at
            .get(&claim.bucket)
            .map_or(now, |at| (*at).clamp(now, now + refill * size))
    }

    pub fn spend(&mut self, claim: &Claim, units: i32, now: Timestamp) {
        let full_at = self.full_at(claim, now) + claim.limit.rate().1 * units;
        self.full_at.insert(claim.bucket.clone(), full_at);
    }
}
