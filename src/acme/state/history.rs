//! What is remembered of one certificate across restarts.

use std::collections::BTreeSet;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::certs::{CertificateInfo, LocalCa};
use crate::cluster::Document;
use crate::model::{Authority, CertificateSpec, sha1_hex};

/// How far the clock of another replica, which has made an entry, may be ahead of ours.
pub const CLOCK_SKEW: jiff::SignedDuration = jiff::SignedDuration::from_mins(5);
/// Bounds each list below.
const MAX_ENTRIES: usize = 16;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct History {
    /// The newest is last.
    pub issued: Vec<Issued>,
    /// One for each distinct order, so that changing a setting back and forth resets no back-off.
    #[serde(rename = "setbacks")]
    pub failed_orders: Vec<FailedOrder>,
    pub advice: Option<RenewalAdvice>,
    /// The fingerprint of a certificate that has been revoked.
    pub revoked: Option<String>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Issued {
    pub fingerprint: String,
    pub names: BTreeSet<String>,
    pub at: Timestamp,
    /// The CA, profile and chain that were asked for. See [`describe_product`].
    pub product: String,
    /// The CA that issued it, which may be the fallback. `None` for the local one.
    pub directory: Option<String>,
    pub email: Option<String>,
}

/// The failures in a row of one order, and when it is tried again.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, thiserror::Error)]
#[error("{problem}; {fix}")]
pub struct FailedOrder {
    /// See [`describe_order`].
    pub order: String,
    pub failures: u32,
    /// How many of them have cost an order. Only those count against the CA's limits.
    pub refusals: u32,
    pub failed_at: Timestamp,
    pub retry_at: Timestamp,
    /// The CA has named that time, so not even a command may go before it.
    pub imposed: bool,
    /// Another CA might do better.
    pub blames_ca: bool,
    pub failing_names: BTreeSet<String>,
    pub problem: String,
    pub fix: String,
    pub announced_at: Option<Timestamp>,
    /// Port 80 could not be reached, so the next try is by TLS-ALPN-01.
    #[serde(default)]
    pub try_alpn: bool,
}

/// What the CA has said on when to renew (RFC 9773).
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct RenewalAdvice {
    pub fingerprint: String,
    /// Our pick within the CA's window. `None` when it gave none.
    pub renew_at: Option<Timestamp>,
    pub ask_again: Timestamp,
    /// The CA that was asked. For a certificate that was taken over, it is the one that was set at
    /// that time.
    #[serde(default)]
    pub directory: Option<String>,
}

impl History {
    pub fn failed_order_for(&self, spec: &CertificateSpec) -> Option<&FailedOrder> {
        let order = describe_order(spec);
        self.failed_orders
            .iter()
            .find(|failed| failed.order == order)
    }

    /// `None` for a certificate that was the companion's.
    pub fn issue_of(&self, info: &CertificateInfo) -> Option<&Issued> {
        self.issued
            .iter()
            .find(|issued| issued.fingerprint == info.fingerprint)
    }

    /// The CA that a certificate is from, as far as we know. `None` also for the local one.
    pub fn directory_of(&self, info: &CertificateInfo) -> Option<&str> {
        match self.issue_of(info) {
            Some(issued) => issued.directory.as_deref(),
            None => self.advice_for(info)?.directory.as_deref(),
        }
    }

    /// One that we have no record of was the companion's, from the CA that is set.
    pub fn is_from(&self, authority: &Authority, info: &CertificateInfo) -> bool {
        match (authority, self.directory_of(info)) {
            (Authority::Acme { directory, .. }, Some(issuer)) => directory == issuer,
            (Authority::Acme { .. }, None) => !LocalCa::has_issued(info),
            (Authority::Local, issuer) => issuer.is_none(),
        }
    }

    pub fn advice_for(&self, info: &CertificateInfo) -> Option<&RenewalAdvice> {
        self.advice
            .as_ref()
            .filter(|advice| advice.fingerprint == info.fingerprint)
    }

    pub fn is_revoked(&self, info: &CertificateInfo) -> bool {
        self.revoked.as_ref() == Some(&info.fingerprint)
    }

    pub fn add_failed_order(&mut self, failed: FailedOrder) {
        self.failed_orders
            .retain(|other| other.order != failed.order);
        push_bounded(&mut self.failed_orders, failed);
    }

    pub fn remove_failed_order(&mut self, spec: &CertificateSpec) {
        let order = describe_order(spec);
        self.failed_orders.retain(|failed| failed.order != order);
    }

    /// Does nothing unless that order has failed.
    pub fn add_failing_names(&mut self, spec: &CertificateSpec, names: &BTreeSet<String>) {
        let order = describe_order(spec);
        if let Some(failed) = self
            .failed_orders
            .iter_mut()
            .find(|failed| failed.order == order)
        {
            failed.failing_names.extend(names.iter().cloned());
        }
    }

    pub fn add_issue(&mut self, issued: Issued) {
        push_bounded(&mut self.issued, issued);
    }
}

fn push_bounded<T>(list: &mut Vec<T>, item: T) {
    list.drain(..list.len().saturating_sub(MAX_ENTRIES - 1));
    list.push(item);
}

impl FailedOrder {
    /// A failure that lies far in the future was dated by a wrong clock, and so was its retry.
    pub fn is_backing_off(&self, now: Timestamp) -> bool {
        (self.failed_at - CLOCK_SKEW..self.retry_at).contains(&now)
    }
}

/// Differs when any setting does that might have been the cause of a failure.
pub fn describe_order(spec: &CertificateSpec) -> String {
    let options = &spec.options;
    let secrets = options
        .secrets()
        .chain(&options.hooks.pre)
        .map(|secret| secret.reveal());
    let settings = format!(
        "{:?} {:?} {:?} {:?} {}",
        spec.email,
        spec.key_type,
        options.challenge,
        options.profile,
        secrets.collect::<String>()
    );
    format!(
        "{} from {} with settings {:.6}",
        spec.name_list(),
        spec.authority,
        sha1_hex(settings)
    )
}

pub fn describe_product(spec: &CertificateSpec) -> String {
    let extras = [&spec.options.profile, &spec.options.preferred_chain]
        .map(|extra| extra.as_deref().unwrap_or("-"));
    format!("{} {}", spec.authority, extras.join(" "))
}

/// The history's file in the state folder.
pub fn file_name(folder: &str) -> String {
    format!("certificates/{folder}.json")
}

/// What replicas share of a certificate: its files, and its history.
pub fn documents(spec: &CertificateSpec) -> [Document; 2] {
    let folder = spec.folder();
    let history = Document::Record(file_name(&folder).into());
    [Document::Certificate(folder), history]
}

pub fn name_set(spec: &CertificateSpec) -> BTreeSet<String> {
    spec.names.iter().map(ToString::to_string).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A failed order is stored under this text, so another would end every back-off.
    #[test]
    fn an_order_is_described_as_released_versions_described_it() {
        let mut spec = crate::acme::tests::spec(&["a.com"]);
        spec.email = Some("me@a.com".into());
        spec.key_type = Some(crate::model::KeyType::Rsa2048);
        spec.options.challenge = Some(crate::model::Challenge::TlsAlpn);
        let settings = sha1_hex(r#"Some("me@a.com") Some(Rsa2048) Some(TlsAlpn) None "#);
        let description = describe_order(&spec);
        assert!(description.ends_with(&settings[..6]), "{description}");
    }

    #[test]
    fn it_is_written_as_released_versions_wrote_it() {
        let stored = concat!(
            r#"{"issued":[{"fingerprint":"f","names":["a.com"],"at":"2027-01-01T00:00:00Z","#,
            r#""product":"p","directory":"d","email":"e"}],"#,
            r#""setbacks":[{"order":"o","failures":2,"refusals":1,"#,
            r#""failed_at":"2027-01-02T00:00:00Z","retry_at":"2027-01-03T00:00:00Z","#,
            r#""imposed":true,"blames_ca":true,"failing_names":["a.com"],"problem":"p","#,
            r#""fix":"f","announced_at":"2027-01-04T00:00:00Z","try_alpn":true}],"#,
            r#""advice":{"fingerprint":"f","renew_at":"2027-01-05T00:00:00Z","#,
            r#""ask_again":"2027-01-06T00:00:00Z","directory":"d"},"revoked":"r"}"#,
        );
        let history: History = serde_json::from_str(stored).unwrap();
        assert_eq!(serde_json::to_string(&history).unwrap(), stored);
    }
}
