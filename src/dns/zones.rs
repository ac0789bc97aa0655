//! Where a challenge record belongs, and whether it has arrived there.

use std::net::SocketAddr;

use hickory_resolver::proto::rr::{RData, RecordType};

use super::Resolver;

const LONGEST_CHAIN: usize = 8;

impl Resolver {
    /// Where a domain's DNS-01 record belongs. A wildcard CNAME answers for `_acme-challenge` as for
    /// any name that does not exist, and is no delegation: a record of our own displaces it.
    pub async fn challenge_name(&self, domain: &str) -> String {
        let own = format!("_acme-challenge.{domain}");
        let target = self.canonical(&own).await;
        if target == own || self.canonical(&format!("_no-{:x}.{domain}", fastrand::u32(..))).await == target {
            own
        } else {
            target
        }
    }

    async fn canonical(&self, name: &str) -> String {
        let mut name = name.to_owned();
        for _ in 0..LONGEST_CHAIN {
            let Some(RData::CNAME(target)) = self.insist(&name, RecordType::CNAME).await.into_iter().next() else {
                break;
            };
            name = target.0.to_ascii().trim_end_matches('.').to_ascii_lowercase();
        }
        name
    }

    /// Asks twice before taking silence for "there is none", which would send a record to the wrong place.
    async fn insist(&self, name: &str, kind: RecordType) -> Vec<RData> {
        match self.records(name, kind).await {
            Ok(records) => records,
            Err(_) => self.records(name, kind).await.unwrap_or_default(),
        }
    }

    /// The zone that holds a name. Without an answer, its last two labels are the best guess.
    pub async fn zone_of<'a>(&self, name: &'a str) -> &'a str {
        let mut zone = name;
        for candidate in ancestors(name).filter(|candidate| candidate.contains('.')) {
            zone = candidate;
            if !self.insist(candidate, RecordType::SOA).await.is_empty() {
                break;
            }
        }
        zone
    }

    /// One resolver for each of the zone's own servers. Asking them leaves no miss in anybody's cache.
    pub async fn authorities(&self, zone: &str) -> Vec<Self> {
        let mut authorities = Vec::new();
        for server in self.records(zone, RecordType::NS).await.unwrap_or_default() {
            let addresses = self.addresses(&server.to_string()).await.unwrap_or_default();
            let addresses: Vec<_> = addresses.into_iter().map(|ip| SocketAddr::new(ip, 53)).collect();
            authorities.extend((!addresses.is_empty()).then(|| Self::new(&addresses)));
        }
        authorities
    }

    /// `None` when the server does not answer.
    pub async fn has_text(&self, name: &str, value: &str) -> Option<bool> {
        let records = self.records(name, RecordType::TXT).await.ok()?;
        Some(
            records
                .iter()
                .any(|record| matches!(record, RData::TXT(text) if text.txt_data.concat() == value.as_bytes())),
        )
    }

    /// The CAA records that apply to a name, with the name that has them (RFC 8659 section 3).
    pub async fn caa<'a>(&self, name: &'a str) -> Option<(&'a str, Vec<String>)> {
        for candidate in ancestors(name) {
            let records = self.records(candidate, RecordType::CAA).await.unwrap_or_default();
            if !records.is_empty() {
                return Some((candidate, records.iter().map(ToString::to_string).collect()));
            }
        }
        None
    }

    /// Only the name's own records, and not those of what it is an alias of.
    async fn records(&self, name: &str, kind: RecordType) -> std::io::Result<Vec<RData>> {
        let name = format!("{name}.");
        match self.client()?.lookup(name.as_str(), kind).await {
            Ok(found) => Ok(found
                .answers()
                .iter()
                .filter(|record| record.record_type() == kind && record.name.to_ascii().eq_ignore_ascii_case(&name))
                .map(|record| record.data.clone())
                .collect()),
            Err(error) if error.is_no_records_found() => Ok(Vec::new()),
            Err(error) => Err(std::io::Error::other(error)),
        }
    }
}

fn ancestors(name: &str) -> impl Iterator<Item = &str> {
    std::iter::successors(Some(name), |name| Some(name.split_once('.')?.1))
}
