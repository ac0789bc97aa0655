//! Who may enter: client certificates, addresses and passwords.

use std::net::IpAddr;

use http::HeaderValue;
use http::header::{CONTENT_LENGTH, WWW_AUTHENTICATE};

use super::Stop;
use super::exchange::Exchange;
use super::pages::{self, Refusal};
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

pub fn check_size(exchange: &Exchange, rules: &Rules) -> Result<(), Refusal> {
    exchange.upload.limit_to(rules.max_body_size);
    let declared = || exchange.head.headers.get(CONTENT_LENGTH)?.to_str().ok()?.parse::<u64>().ok();
    if rules.max_body_size.is_some_and(|limit| declared().is_some_and(|length| length > limit)) {
        Err(Refusal::TooLarge)
    } else {
        Ok(())
    }
}

pub async fn check_visitor(exchange: &Exchange, rules: &Rules) -> Result<(), Stop> {
    if !AddressRule::admit(&rules.addresses, address_to_judge(exchange)) {
        return Err(Refusal::Forbidden.into());
    }
    let Some(realm) = &rules.realm else { return Ok(()) };
    if rules.passwords.0.is_empty() {
        return Err(Refusal::Closed.into());
    }
    if let Some((user, password)) = exchange.credentials()
        && Box::pin(exchange.context().passwords.check(&rules.passwords, &user, password)).await
    {
        return Ok(());
    }
    let mut reply = pages::refusal(exchange, Refusal::Unauthorized);
    let challenge = HeaderValue::try_from(format!("Basic realm=\"{}\"", realm.replace(['"', '\\'], "")));
    reply.headers_mut().insert(WWW_AUTHENTICATE, challenge.map_err(|_| Refusal::Internal)?);
    Err(reply.into())
}

/// Behind a balancer every peer is the balancer, whose private address would let the world in.
/// A PROXY header from a public address is anybody's claim, and there the peer is what counts.
fn address_to_judge(exchange: &Exchange) -> IpAddr {
    let peer = exchange.connection.peer.ip();
    let is_private = match peer {
        IpAddr::V4(peer) => peer.is_private() || peer.is_loopback(),
        IpAddr::V6(peer) => peer.is_unique_local() || peer.is_loopback(),
    };
    exchange.connection.proxied.filter(|_| is_private).map_or(peer, |ends| ends.source.ip())
}
