//! Proves control of an order's names.

use std::time::Duration;

use instant_acme::{AuthorizationStatus, ChallengeStatus, ChallengeType, Order, OrderStatus};
use tokio::time::{Instant, sleep};

use super::failure::{Cause, Failure};
use super::{Job, dns01, order};
use crate::dns::providers::Provider;
use crate::model::{CertificateName, Challenge};

const LONGEST_VALIDATION: Duration = Duration::from_secs(300);

/// One name that the CA has yet to validate.
pub struct Pending {
    pub name: CertificateName,
    token: String,
    pub authorization: instant_acme::KeyAuthorization,
}

pub async fn validate(job: Job<'_>, order: &mut Order, challenge: Challenge) -> Result<(), Failure> {
    let (kind, label) = match challenge {
        Challenge::Http => (ChallengeType::Http01, "HTTP-01"),
        Challenge::TlsAlpn => (ChallengeType::TlsAlpn01, "TLS-ALPN-01"),
        Challenge::Dns => (ChallengeType::Dns01, "DNS-01"),
    };
    let pending = pending(job, order, &kind, label).await?;
    let takes_turns = job.spec.terms.dns.as_ref().is_some_and(|dns| Provider::holds_one_value(dns.provider));
    for group in pending.chunks(if takes_turns { 1 } else { usize::MAX }) {
        job.progress.say(format!(
            "{}: proving control by {label}",
            group.iter().map(|pending| pending.name.to_string()).collect::<Vec<_>>().join(", ")
        ));
        let challenges = &job.issuing.ties.challenges;
        let offers = group.iter().filter_map(|pending| match challenge {
            Challenge::Http => Some(Ok(challenges.offer_http(&pending.token, pending.authorization.as_str()))),
            Challenge::TlsAlpn => Some(challenges.offer_alpn(&pending.name, pending.authorization.digest().as_ref())),
            Challenge::Dns => None,
        });
        let offers = offers.collect::<Result<Vec<_>, _>>().map_err(Failure::local)?;
        for offer in &offers {
            job.issuing.ties.cluster.spread(offer).await;
        }
        let verdict = have_validated(order, &kind, group);
        match &job.spec.terms.dns {
            Some(config) => dns01::with_records(job, config, group, verdict).await?,
            None => verdict.await?,
        }
    }
    match order.poll_ready(&order::POLLING).await? {
        OrderStatus::Ready => Ok(()),
        _ => Err(Failure::new(Cause::Refused, "the CA found the order invalid", "check the names' DNS records")),
    }
}

async fn pending(job: Job<'_>, order: &mut Order, kind: &ChallengeType, label: &str) -> Result<Vec<Pending>, Failure> {
    let (mut all, mut authorizations) = (Vec::new(), order.authorizations());
    while let Some(mut authorization) = authorizations.next().await.transpose()? {
        let identifier = authorization.identifier().to_string();
        if authorization.status != AuthorizationStatus::Pending {
            continue;
        }
        // Only our own names go into DNS records and hooks' variables, whatever the CA says.
        let name = job.spec.names.iter().find(|name| name.to_string().eq_ignore_ascii_case(&identifier));
        let unoffered = || {
            Failure::new(
                Cause::Refused,
                format!("the CA does not offer {label} for {identifier}"),
                "set another ACME_CHALLENGE",
            )
        };
        let (name, challenge) = name.zip(authorization.challenge(kind.clone())).ok_or_else(unoffered)?;
        all.push(Pending {
            name: name.clone(),
            token: challenge.token.clone(),
            authorization: challenge.key_authorization(),
        });
    }
    Ok(all)
}

/// Waits for the verdict on every name, so that a failure lists all that fail.
async fn have_validated(order: &mut Order, kind: &ChallengeType, group: &[Pending]) -> Result<(), Failure> {
    let is_ours =
        |identifier: &str| group.iter().any(|pending| pending.name.to_string().eq_ignore_ascii_case(identifier));
    let mut authorizations = order.authorizations();
    while let Some(mut authorization) = authorizations.next().await.transpose()? {
        if is_ours(&authorization.identifier().to_string())
            && let Some(mut challenge) =
                authorization.challenge(kind.clone()).filter(|challenge| challenge.status == ChallengeStatus::Pending)
        {
            match challenge.set_ready().await.map_err(Failure::from) {
                // The crate also fails for the error of a first try that the CA will repeat (RFC 8555
                // section 8.2). The authorization has the verdict.
                Err(failure)
                    if ["connection", "dns", "tls", "incorrectResponse"].iter().any(|kind| failure.is(kind)) => {}
                outcome => outcome?,
            }
        }
    }
    let (began, mut failure) = (Instant::now(), None::<Failure>);
    let mut authorizations = order.authorizations();
    while let Some(mut authorization) = authorizations.next().await.transpose()? {
        let name = authorization.identifier().to_string().to_ascii_lowercase();
        while is_ours(&name) && authorization.refresh().await?.status == AuthorizationStatus::Pending {
            if began.elapsed() > LONGEST_VALIDATION {
                return Err(instant_acme::Error::Timeout(None).into());
            }
            sleep((began.elapsed() / 2).clamp(Duration::from_millis(50), Duration::from_secs(5))).await;
        }
        if is_ours(&name) && authorization.status != AuthorizationStatus::Valid {
            let problem = authorization.challenges.iter().find_map(|challenge| challenge.error.as_ref());
            let own = problem.map_or_else(
                || Failure::new(Cause::Refused, "the CA gives no reason", "check the name's DNS records"),
                Failure::from,
            );
            failure
                .get_or_insert_with(|| Failure {
                    problem: format!("{name} failed validation, and {}", own.problem),
                    ..own
                })
                .failing_names
                .insert(name);
        }
    }
    failure.map_or(Ok(()), Err)
}
