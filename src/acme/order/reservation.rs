//! Reserves an order's share of the CA's rate limits, and then counts what it has used.

use std::collections::{BTreeMap, BTreeSet};

use jiff::{SignedDuration, Timestamp};
use tokio::sync::{MappedMutexGuard, MutexGuard};

use crate::acme::failure::{Cause, Failure};
use crate::acme::issuer::Issuer;
use crate::acme::job::Job;
use crate::acme::state::accounts::account_id;
use crate::acme::state::limits::{Claim, Ledger, Limit};
use crate::model::{Authority, CertificateName, sha1_hex};

const FILE: &str = "limits.json";
/// What other orders have reserved may come back, so a wait is checked again after this.
const MAX_WAIT: SignedDuration = SignedDuration::from_hours(1);

/// What an order has cost at the CA.
#[derive(Default)]
pub struct Usage {
    pub stage: Stage,
    /// Each of these may have failed, unless it is validated.
    pub challenged: BTreeSet<String>,
    pub validated: BTreeSet<String>,
}

#[derive(Default, Clone, Copy, PartialEq)]
pub enum Stage {
    #[default]
    Unsent,
    /// The CA has taken the order, or made the account.
    Placed,
    Finalized,
}

/// What has been set aside for one order. Dropping it gives all of it back.
pub struct Reservation<'a> {
    job: Job<'a>,
    claims: Vec<Claim>,
}

impl<'a> Reservation<'a> {
    pub async fn for_order(job: Job<'a>) -> Result<Self, Failure> {
        Self::of(job, order_claims(job)).await
    }

    pub async fn for_account(job: Job<'a>) -> Result<Self, Failure> {
        let claim = limited_directory(job).map(|_| Claim::new(Limit::Accounts, "here", []));
        Self::of(job, Vec::from_iter(claim)).await
    }

    async fn of(job: Job<'a>, claims: Vec<Claim>) -> Result<Self, Failure> {
        if claims.is_empty() {
            return Ok(Self { job, claims });
        }
        let mut ledger = ledger(job.issuer).await;
        let mut reserved = job.issuer.limits.reserved();
        let now = job.issuer.clock.now();
        let mut exhausted = Vec::new();
        for claim in &claims {
            // This also corrects a time that was noted under a wrong clock.
            ledger.spend(claim, 0, now);
            let (size, refill) = claim.limit.rate();
            // Names on demand, which strangers can set off, leave a part to the containers.
            let is_shared = matches!(claim.limit, Limit::Orders | Limit::CertificatesForDomain);
            let spared = if is_shared && job.spec.options.is_on_demand {
                size / 5
            } else {
                0
            };
            let needed = 1 + spared + reserved.get(&claim.bucket).copied().unwrap_or(0);
            let available_at = ledger.full_at(claim, now) - refill * (size - needed);
            exhausted.extend((available_at > now).then_some((available_at, claim)));
        }
        if let Some(failure) = rate_limited(&exhausted, now) {
            return Err(failure);
        }
        for claim in &claims {
            *reserved.entry(claim.bucket.clone()).or_default() += 1;
        }
        Ok(Self { job, claims })
    }

    /// What was used counts from now, which is no earlier than the CA has counted it.
    pub async fn commit(self, usage: &Usage) {
        let issuer = self.job.issuer;
        if self.claims.is_empty() || usage.stage == Stage::Unsent {
            return;
        }
        let mut ledger = ledger(issuer).await;
        let now = issuer.clock.now();
        for claim in &self.claims {
            let is_validated = claim.names.is_subset(&usage.validated);
            let is_used = match claim.limit {
                Limit::Accounts | Limit::Orders => true,
                Limit::CertificatesForDomain | Limit::CertificatesForNames => {
                    usage.stage == Stage::Finalized
                }
                Limit::Failures | Limit::FailuresInARow => {
                    claim.names.is_subset(&usage.challenged) && !is_validated
                }
            };
            ledger.spend(claim, is_used.into(), now);
            if claim.limit == Limit::FailuresInARow && is_validated {
                ledger.full_at.remove(&claim.bucket);
            }
        }
        drop(self);
        ledger.full_at.retain(|_, at| *at > now);
        let copy = ledger.clone();
        if let Err(error) = issuer
            .with_store(move |store| store.state.write(FILE, &copy))
            .await
        {
            tracing::debug!("{error}; this will not be remembered after a restart");
        }
    }
}

impl Drop for Reservation<'_> {
    fn drop(&mut self) {
        let mut reserved = self.job.issuer.limits.reserved();
        for claim in &self.claims {
            *reserved.entry(claim.bucket.clone()).or_default() -= 1;
        }
        reserved.retain(|_, count| *count > 0);
    }
}

async fn ledger(issuer: &Issuer) -> MappedMutexGuard<'_, Ledger> {
    let mut ledger = issuer.limits.ledger.lock().await;
    if ledger.is_none() {
        match issuer
            .with_store(|store| store.state.read_or_default(FILE))
            .await
        {
            Ok(stored) => *ledger = Some(stored),
            Err(error) => tracing::warn!("{error}; orders are counted afresh"),
        }
    }
    MutexGuard::map(ledger, Option::get_or_insert_default)
}

/// Each claim comes with the time at which its bucket has room.
fn rate_limited(exhausted: &[(Timestamp, &Claim)], now: Timestamp) -> Option<Failure> {
    let (until, worst) = exhausted.iter().max_by_key(|(until, _)| *until)?;
    let problem = format!(
        "Let's Encrypt allows {}, so it waits until {until:.0}",
        worst.limit.description()
    );
    let fix = "wait, or set GANGPLANK_ACME_RATE_LIMITS=false if your account is exempt";
    Some(Failure {
        retry_after: Some((*until).min(now + MAX_WAIT)),
        // Another CA would fail to validate the name just the same.
        blames_ca: !matches!(worst.limit, Limit::Failures | Limit::FailuresInARow),
        failing_names: exhausted
            .iter()
            .flat_map(|(_, claim)| claim.names.iter().cloned())
            .collect(),
        ..Failure::new(Cause::Local, problem, fix)
    })
}

fn limited_directory(job: Job<'_>) -> Option<&str> {
    let Authority::Acme { directory, .. } = &job.spec.authority else {
        return None;
    };
    job.issuer
        .config
        .keeps_limits_of(directory)
        .then_some(directory)
}

fn order_claims(job: Job) -> Vec<Claim> {
    let Some(directory) = limited_directory(job) else {
        return Vec::new();
    };
    let account = account_id(job.spec, directory);
    let ordered = job.spec.names_to_order();
    let names: BTreeSet<_> = ordered.iter().map(ToString::to_string).collect();
    let mut claims = vec![Claim::new(
        Limit::CertificatesForNames,
        &sha1_hex(format!("{names:?}")),
        [],
    )];
    for limit in [Limit::Failures, Limit::FailuresInARow] {
        claims.extend(
            names
                .iter()
                .map(|name| Claim::new(limit, &format!("{account:.8} {name}"), [name.clone()])),
        );
    }
    // A renewal, which is an order for the same set of names, is exempt from the rest.
    if job.current.is_some_and(|current| {
        job.is_from_this_ca && BTreeSet::from_iter(current.info.names.clone()) == names
    }) {
        return claims;
    }
    claims.push(Claim::new(Limit::Orders, &account, []));
    let mut by_domain: BTreeMap<&str, Vec<String>> = BTreeMap::new();
    for name in &ordered {
        by_domain
            .entry(registered_domain(name))
            .or_default()
            .push(name.to_string());
    }
    claims.extend(
        by_domain
            .into_iter()
            .map(|(domain, names)| Claim::new(Limit::CertificatesForDomain, domain, names)),
    );
    claims
}

fn registered_domain(name: &CertificateName) -> &str {
    let host = name.host.as_str();
    psl::domain_str(host)
        .filter(|_| name.host.ip().is_none())
        .unwrap_or(host)
}
