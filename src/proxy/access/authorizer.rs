//! Asks another service whether a request may pass: `auth_request` and `VIRTUAL_FORWARD_AUTH`.

use std::pin::Pin;

use http::header::{HOST, SET_COOKIE, WWW_AUTHENTICATE};
use http::{HeaderMap, HeaderName, StatusCode};

use crate::model::{Authorizer, Template};
use crate::proxy::early_exit::EarlyExit;
use crate::proxy::exchange::Exchange;
use crate::proxy::exchange::authorization::Grant;
use crate::proxy::exchange::routing::Routing;
use crate::proxy::exchange::routing::variables::Values;
use crate::proxy::identity::is_identity;
use crate::proxy::refusal::Refusal;
use crate::proxy::response::body::content::Reply;
use crate::proxy::response::pages;
use crate::proxy::syntax::fields::is_framing;

pub type PendingReply<'a> = Pin<Box<dyn Future<Output = Reply> + 'a>>;

/// Gets an authorizer's reply. It is passed in, because a subrequest goes through the phases
/// itself.
pub type Subrequest = for<'a> fn(&'a mut Exchange, &'a Authorizer) -> PendingReply<'a>;

/// `values` are those of `auth_request_set`.
pub async fn ask(
    exchange: &mut Exchange,
    authorizer: &Authorizer,
    values: &[(String, Template)],
    subrequest: Subrequest,
) -> Result<(), EarlyExit> {
    let current = exchange.routing.variables.values();
    let is_same_question = |grant: &&Grant| {
        grant.authorizer == *authorizer
            && (matches!(authorizer, Authorizer::Service(_)) || grant.asked_with == *current)
    };
    let mut grants = exchange.authorization.grants().iter();
    if let Some(grant) = grants.find(is_same_question) {
        apply(grant, &mut exchange.routing);
        return Ok(());
    }
    let asked_with = current.clone();
    let reply = run_subrequest(exchange, authorizer, values, subrequest).await;
    if !reply.status().is_success() {
        return Err(refusal(exchange, authorizer, reply));
    }
    let grant = grant(exchange, authorizer, asked_with, reply.headers());
    reply.into_body().discard();
    apply(&grant, &mut exchange.routing);
    exchange.authorization.add_grant(grant);
    Ok(())
}

async fn run_subrequest(
    exchange: &mut Exchange,
    authorizer: &Authorizer,
    values: &[(String, Template)],
    subrequest: Subrequest,
) -> Reply {
    let parent = exchange.begin_subrequest();
    let own_attempts = exchange.upstream.take_attempts();
    let reply = subrequest(exchange, authorizer).await;
    exchange.end_subrequest(parent);
    // These read the subrequest's `$upstream_` variables.
    for (name, value) in values {
        let value = exchange.expand(value);
        exchange.routing.variables.set(name, value);
    }
    exchange.upstream.restore(own_attempts);
    reply
}

fn grant(
    exchange: &Exchange,
    authorizer: &Authorizer,
    asked_with: Values,
    headers: &HeaderMap,
) -> Grant {
    let mut grant = Grant {
        authorizer: authorizer.clone(),
        asked_with,
        values: exchange.routing.variables.values().clone(),
        cookies: Vec::new(),
        identity: Vec::new(),
    };
    if let Authorizer::Service(service) = authorizer {
        // The nearest authorizer is asked first, and its word on the visitor stands.
        let is_told = |name: &HeaderName| {
            exchange
                .authorization
                .identity()
                .any(|(told, _)| told == name)
        };
        grant.identity = headers
            .iter()
            .filter(|(name, _)| {
                is_identity(name, &service.identity_headers) || service.replaces(name)
            })
            .filter(|(name, _)| !is_told(name) && !is_framing(name) && *name != HOST)
            .map(|(name, value)| (name.clone(), value.clone()))
            .collect();
        grant.cookies = headers.get_all(SET_COOKIE).iter().cloned().collect();
    }
    grant
}

fn apply(grant: &Grant, routing: &mut Routing) {
    if matches!(grant.authorizer, Authorizer::Path(_)) {
        routing.variables.restore(&grant.values);
    }
    for cookie in &grant.cookies {
        let carried = routing.carry_headers();
        let mut others = carried.get_all(SET_COOKIE).iter();
        if !others.any(|other| other == cookie) {
            carried.append(SET_COOKIE, cookie.clone());
        }
    }
}

fn refusal(exchange: &Exchange, authorizer: &Authorizer, reply: Reply) -> EarlyExit {
    if matches!(authorizer, Authorizer::Service(_)) {
        // Its redirect to a login page, or its own refusal.
        return EarlyExit::Status(reply.into());
    }
    let (head, body) = reply.into_parts();
    body.discard();
    match head.status {
        StatusCode::UNAUTHORIZED => {
            let mut refusal = pages::refusal(exchange, Refusal::Unauthorized);
            let challenges = head.headers.get_all(WWW_AUTHENTICATE).into_iter();
            refusal
                .headers_mut()
                .extend(challenges.map(|value| (WWW_AUTHENTICATE, value.clone())));
            EarlyExit::Status(refusal.into())
        }
        StatusCode::FORBIDDEN => Refusal::Forbidden.into(),
        _ => Refusal::Internal.into(),
    }
}
