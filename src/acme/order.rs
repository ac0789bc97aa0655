//! Obtains one certificate. A first issue and a renewal are the same thing.

use std::time::Duration;

use instant_acme::{
    AuthorizationStatus, ChallengeStatus, ChallengeType, Identifier, NewOrder, Order, OrderStatus, RetryPolicy,
};

use super::failure::{Cause, Failure};
use super::{Issuing, blocking};
use crate::certs::{Bundle, LocalCa, generate_key, request_for};
use crate::model::{Authority, CertificateSpec, KeyType};

const POLLING: RetryPolicy =
    RetryPolicy::new().initial_delay(Duration::from_millis(100)).backoff(1.5).timeout(Duration::from_secs(180));

pub async fn obtain(issuing: &Issuing, spec: &CertificateSpec, key_type: KeyType) -> Result<Bundle, Failure> {
    let key = blocking(move || generate_key(key_type)).await.map_err(Failure::local)?;
    let key_pem = key.serialize_pem();
    let chain = match &spec.authority {
        Authority::Local => {
            let (state, names, now) = (issuing.store.state.clone(), spec.names.clone(), issuing.clock.now());
            blocking(move || LocalCa::open(&state, now)?.issue(&names, &key, now)).await.map_err(Failure::local)?
        }
        Authority::Acme { directory, .. } => {
            let request =
                request_for(&spec.names).and_then(|params| params.serialize_request(&key)).map_err(Failure::local)?;
            let mut order = place(issuing, spec, directory).await?;
            complete(issuing, &mut order, request.der()).await.map_err(Failure::after_ordering)?
        }
    };
    Bundle::new(&chain, key_pem)
        .map_err(|error| Failure::new(Cause::Refused, format!("what the CA sent {error}"), "report this to the CA"))
}

async fn place(issuing: &Issuing, spec: &CertificateSpec, directory: &str) -> Result<Order, Failure> {
    if let Some(wildcard) = spec.names.iter().find(|name| name.wildcard) {
        return Err(Failure::new(
            Cause::Refused,
            format!("{wildcard} needs the DNS-01 challenge, which this version lacks"),
            "list the names themselves",
        ));
    }
    let identifiers: Vec<_> = spec
        .names
        .iter()
        .map(|name| name.host.ip().map_or_else(|| Identifier::Dns(name.to_string()), Identifier::Ip))
        .collect();
    let request = NewOrder::new(&identifiers);
    let account = issuing.accounts.get(directory, spec.email.as_deref(), None).await?;
    match account.new_order(&request).await.map_err(Failure::from) {
        Err(failure) if failure.kind.as_deref() == Some("accountDoesNotExist") => Ok(issuing
            .accounts
            .get(directory, spec.email.as_deref(), Some(account.id()))
            .await?
            .new_order(&request)
            .await?),
        other => other,
    }
}

async fn complete(issuing: &Issuing, order: &mut Order, request: &[u8]) -> Result<String, Failure> {
    let mut offers = Vec::new();
    let mut authorizations = order.authorizations();
    while let Some(mut authorization) = authorizations.next().await.transpose()? {
        if authorization.status != AuthorizationStatus::Pending {
            continue;
        }
        let unoffered =
            || Failure::new(Cause::Refused, "the CA does not offer the HTTP-01 challenge", "choose another CA");
        let mut challenge = authorization.challenge(ChallengeType::Http01).ok_or_else(unoffered)?;
        offers.push(issuing.challenges.offer_http(&challenge.token, challenge.key_authorization().as_str()));
        if challenge.status == ChallengeStatus::Pending {
            challenge.set_ready().await?;
        }
    }
    match order.poll_ready(&POLLING).await {
        Ok(OrderStatus::Ready) => drop(offers),
        outcome => {
            let general = outcome.err().map_or_else(
                || Failure::new(Cause::Refused, "the CA found the order invalid", "check the names' DNS records"),
                Failure::from,
            );
            return Err(failed_validation(order).await.unwrap_or(general));
        }
    }
    order.finalize_csr(request).await?;
    Ok(order.poll_certificate(&POLLING).await?)
}

/// The order says only that it failed. The reason is with one of its challenges.
async fn failed_validation(order: &mut Order) -> Option<Failure> {
    let mut authorizations = order.authorizations();
    while let Some(Ok(mut authorization)) = authorizations.next().await {
        let state = authorization.refresh().await.ok()?;
        if let Some(problem) = state.challenges.iter().find_map(|challenge| challenge.error.as_ref()) {
            let failure = Failure::from(problem);
            return Some(Failure {
                problem: format!("{} failed validation, and {}", state.identifier(), failure.problem),
                ..failure
            });
        }
    }
    None
}
