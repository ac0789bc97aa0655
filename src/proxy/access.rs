//! Who may enter: client certificates, addresses, passwords and authorizers.

use http::header::{CONTENT_LENGTH, WWW_AUTHENTICATE};
use http::{HeaderValue, StatusCode};

use super::exchange::Exchange;
use super::pages::{self, Refusal};
use super::{Stop, authorizer, client_address, cors};
use crate::model::{AddressRule, Rules, Site};
use crate::tls::Identity;

pub fn check_certificate(exchange: &Exchange, site: &Site) -> Result<(), Refusal> {
    let Some((demand, session)) = site.tls.client.as_ref().zip(exchange.connection.tls.as_ref()) else { return Ok(()) };
    match &session.client {
        Identity::Verified(client) if !client.is_revoked(&demand.ca) => Ok(()),
        Identity::None if demand.optional => Ok(()),
        _ => Err(Refusal::ClientCertificate),
    }
}

pub fn check_open(rules: &Rules) -> Result<(), Refusal> {
    if rules.closed { Err(Refusal::Closed) } else { Ok(()) }
}

pub fn check_size(exchange: &Exchange) -> Result<(), Refusal> {
    let limit = exchange.rules.max_body_size.filter(|_| !exchange.flow.as_get);
    exchange.upload.limit_to(limit);
    let declared = || exchange.head.headers.get(CONTENT_LENGTH)?.to_str().ok()?.parse::<u64>().ok();
    if limit.is_some_and(|limit| declared().is_some_and(|length| length > limit)) {
        Err(Refusal::TooLarge)
    } else {
        Ok(())
    }
}

pub async fn check_visitor(exchange: &mut Exchange) -> Result<(), Stop> {
    let rules = &exchange.rules;
    let by_address = AddressRule::verdict(&rules.addresses, || client_address::to_judge(exchange));
    let has_more_checks = rules.realm.is_some() || rules.authorizer.is_some();
    let is_barred =
        AddressRule::verdict(&rules.imposed_addresses, || client_address::to_judge(exchange)) == Some(false);
    if is_barred || (by_address == Some(false) && !(rules.satisfy_any && has_more_checks)) {
        return Err(Refusal::Forbidden.into());
    }
    // A browser sends no credentials with a preflight.
    cors::answer_preflight(exchange)?;
    if !has_more_checks || (rules.satisfy_any && by_address == Some(true)) {
        return Ok(());
    }
    Box::pin(check_credentials(exchange)).await
}

async fn check_credentials(exchange: &mut Exchange) -> Result<(), Stop> {
    let rules = exchange.rules.clone();
    let by_password = match &rules.realm {
        Some(realm) => Some(check_password(exchange, realm).await),
        None => None,
    };
    match (by_password, &rules.authorizer) {
        (Some(verdict), None) => verdict,
        (Some(verdict), Some(_)) if verdict.is_ok() == rules.satisfy_any => verdict,
        (by_password, Some(asked)) => authorizer::ask(exchange, asked).await.map_err(|refusal| match by_password {
            // Of two refusals, the one that lets the visitor try a password wins.
            Some(Err(Stop::Status(challenge))) if challenge.status() == StatusCode::UNAUTHORIZED => {
                Stop::Status(challenge)
            }
            _ => refusal,
        }),
        (None, None) => Ok(()),
    }
}

async fn check_password(exchange: &Exchange, realm: &str) -> Result<(), Stop> {
    if exchange.rules.passwords.0.is_empty() {
        return Err(Refusal::Closed.into());
    }
    if let Some((user, password)) = exchange.credentials()
        && exchange.context().passwords.check(&exchange.rules.passwords, &user, password).await
    {
        return Ok(());
    }
    let mut reply = pages::refusal(exchange, Refusal::Unauthorized);
    let challenge = HeaderValue::try_from(format!("Basic realm=\"{}\"", realm.replace(['"', '\\'], "")));
    reply.headers_mut().insert(WWW_AUTHENTICATE, challenge.map_err(|_| Refusal::Internal)?);
    Err(Stop::Status(reply.into()))
}
