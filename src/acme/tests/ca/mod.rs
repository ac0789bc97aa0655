//! A scripted CA with the rules and rate limits that Let's Encrypt documents. It checks no
//! signature: Pebble does that.

mod api;

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use jiff::Timestamp;
use rcgen::{
    CertificateParams, CertificateSigningRequestParams, DistinguishedName, DnType, Issuer, KeyPair,
};
use serde_json::Value;

use super::world::domain_of;
use super::{DAY, HOUR};

pub const PRODUCTION: &str = "acme-v02.api.letsencrypt.org";

pub struct Ca {
    pub lifetime: Duration,
    /// How long a validation takes, and then the issuing. Meanwhile replies have `Retry-After`.
    pub slowness: Duration,
    /// Is added to each `Retry-After`, as ZeroSSL does.
    pub overstatement: Duration,
    /// A failed validation leaves its authorization pending, as at step-ca.
    pub stays_pending: bool,
    pub loses_finalization: bool,
    /// Of each account, its public key.
    pub accounts: Vec<Value>,
    pub orders: Vec<Order>,
    authorizations: Vec<Authorization>,
    /// Each challenge that was started, as `TYPE NAME`.
    pub challenges: Vec<String>,
    /// Rate limits that were run into, and questions that came before their `Retry-After`.
    pub offences: Vec<String>,
    /// How many units each has left, and when that was so.
    buckets: BTreeMap<String, (f64, Timestamp)>,
    not_before: BTreeMap<String, Timestamp>,
    key: KeyPair,
}

pub struct Order {
    pub host: String,
    pub names: BTreeSet<String>,
    pub request: Value,
    authorizations: Vec<usize>,
    /// With the time from which it can be fetched.
    pub certificate: Option<(String, Timestamp)>,
}

struct Authorization {
    name: String,
    account: usize,
    /// `Ok` for valid, else the kind of problem. With the time from which it is told.
    verdict: Option<(Result<(), &'static str>, Timestamp)>,
}

impl Default for Ca {
    fn default() -> Self {
        Self {
            lifetime: DAY * 90,
            slowness: Duration::ZERO,
            overstatement: Duration::ZERO,
            stays_pending: false,
            loses_finalization: false,
            accounts: Vec::new(),
            orders: Vec::new(),
            authorizations: Vec::new(),
            challenges: Vec::new(),
            offences: Vec::new(),
            buckets: BTreeMap::new(),
            not_before: BTreeMap::new(),
            key: KeyPair::generate().unwrap(),
        }
    }
}

impl Ca {
    /// The names of each order, with spaces between them.
    pub fn ordered(&self) -> Vec<String> {
        self.orders
            .iter()
            .map(|order| Vec::from_iter(order.names.clone()).join(" "))
            .collect()
    }

    pub fn issued(&self) -> usize {
        self.orders
            .iter()
            .filter(|order| order.certificate.is_some())
            .count()
    }

    /// A bucket holds `size` units, and gains as many in each `period`. Notes an offence if it is
    /// empty.
    fn draw(
        &mut self,
        bucket: String,
        (size, period): (u32, Duration),
        units: f64,
        now: Timestamp,
    ) {
        let size = f64::from(size);
        let (left, since) = self.buckets.get(&bucket).copied().unwrap_or((size, now));
        let left =
            size.min(left + size * now.duration_since(since).as_secs_f64() / period.as_secs_f64());
        if left < 0.999_999 {
            self.offences.push(format!("{now:.0}: {bucket}"));
        }
        self.buckets.insert(bucket, (left - units, now));
    }

    fn is_renewal(&self, names: &BTreeSet<String>) -> bool {
        self.orders
            .iter()
            .any(|old| old.host == PRODUCTION && old.certificate.is_some() && old.names == *names)
    }

    fn count_certificate(&mut self, names: &BTreeSet<String>, units: f64, now: Timestamp) {
        self.draw(
            format!("certificates for {names:?}"),
            (5, DAY * 7),
            units,
            now,
        );
        if !self.is_renewal(names) {
            for domain in BTreeSet::from_iter(names.iter().map(|name| domain_of(name))) {
                self.draw(
                    format!("certificates under {domain}"),
                    (50, DAY * 7),
                    units,
                    now,
                );
            }
        }
    }

    fn count_failure(&mut self, account: usize, name: &str, units: f64, now: Timestamp) {
        self.draw(
            format!("failures of {name} for {account}"),
            (5, HOUR),
            units,
            now,
        );
        self.draw(
            format!("failures in a row of {name} for {account}"),
            (1152, DAY * 1152),
            units,
            now,
        );
    }

    pub fn sign(
        &self,
        host: &str,
        request: CertificateSigningRequestParams,
        from: Timestamp,
    ) -> String {
        let named = |name: &str| {
            let mut params = CertificateParams::default();
            params.distinguished_name = DistinguishedName::new();
            params.distinguished_name.push(DnType::CommonName, name);
            params
        };
        let date =
            |at: Timestamp| time::OffsetDateTime::from_unix_timestamp(at.as_second()).unwrap();
        // The serial number says when to renew, which saves looking the certificate up.
        let renewal = (from + self.lifetime * 2 / 3).as_second().cast_unsigned();
        let serial = 1 << 62 | renewal << 24 | fastrand::u64(..1 << 24);
        let mut request = request;
        request.params.not_before = date(from);
        request.params.not_after = date(from + self.lifetime);
        request.params.use_authority_key_identifier_extension = true;
        request.params.serial_number = Some(serial.into());
        request
            .signed_by(&Issuer::new(named(host), &self.key))
            .unwrap()
            .pem()
    }
}
