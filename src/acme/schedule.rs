//! When to order. Pure decisions.

use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};

use super::failure::Cause;
use crate::certs::Facts;
use crate::model::CertificateSpec;

/// What is remembered of one certificate across restarts.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct History {
    pub issued: Option<Issued>,
    pub setback: Option<Setback>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Issued {
    pub fingerprint: String,
    pub authority: String,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Setback {
    /// What was being ordered. Any other order deserves a try at once.
    pub order: String,
    pub failures: u32,
    pub failed_at: Timestamp,
    pub retry_at: Timestamp,
    pub problem: String,
    pub fix: String,
}

impl History {
    pub fn setback_for(&self, spec: &CertificateSpec) -> Option<&Setback> {
        self.setback.as_ref().filter(|setback| setback.order == describe_order(spec))
    }
}

impl Setback {
    /// A failure that lies in the future was dated by a wrong clock, and so was its retry.
    pub fn holds_back(&self, now: Timestamp) -> bool {
        (self.failed_at..self.retry_at).contains(&now)
    }
}

pub fn describe_order(spec: &CertificateSpec) -> String {
    format!("{} from {} for {}", spec.name_list(), spec.authority, spec.email.as_deref().unwrap_or("nobody"))
}

/// When the certificate on disk has to be replaced. The distant past if it does not fit the spec.
pub fn due_at(spec: &CertificateSpec, facts: &Facts, issued: Option<&Issued>) -> Timestamp {
    // A certificate that we have no record of was the companion's, from whatever CA is set.
    let other_ca = issued.is_some_and(|issued| {
        issued.fingerprint == facts.fingerprint && issued.authority != spec.authority.to_string()
    });
    let other_key = spec.key_type.is_some_and(|wanted| facts.key_type != Some(wanted));
    if other_ca || other_key || !facts.has_names(&spec.names) {
        return Timestamp::MIN;
    }
    facts.not_after - facts.not_after.duration_since(facts.not_before).abs() / 3
}

/// The pause after `failures` failures in a row. `jitter` is from 0 to 1.
pub fn back_off(cause: Cause, failures: u32, jitter: f64) -> SignedDuration {
    let (first, factor, longest) = match cause {
        // No order has reached the CA, so none of its limits is at stake.
        Cause::Unreachable | Cause::Local => (2.0, 2.0_f64, 600.0),
        // Let's Encrypt allows five failed validations per name in an hour. This makes four.
        Cause::Refused => (120.0, 3.0, 4.0 * 3600.0),
    };
    let seconds = (first * factor.powi(failures.clamp(1, 64) as i32 - 1)).min(longest);
    SignedDuration::from_secs_f64(seconds * (1.0 + jitter / 4.0))
}
