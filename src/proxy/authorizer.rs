//! Asks another service whether a request may pass: `auth_request` and `VIRTUAL_FORWARD_AUTH`.

use http::header::{SET_COOKIE, WWW_AUTHENTICATE};
use http::{HeaderName, StatusCode};

use super::exchange::Exchange;
use super::forward::Attempts;
use super::pages::{self, Refusal};
use super::{Reply, Stop, failure};
use crate::model::{Authorizer, Route};

/// Authentik and oauth2-proxy each have a family of identity headers.
const IDENTITY_PREFIXES: [&str; 2] = ["x-authentik-", "x-auth-request-"];

pub fn is_identity(name: &HeaderName, listed: &[HeaderName]) -> bool {
    let name = name.as_str().replace('_', "-");
    listed.iter().any(|other| other == name.as_str()) || IDENTITY_PREFIXES.iter().any(|prefix| name.starts_with(prefix))
}

pub async fn ask(exchange: &mut Exchange, authorizer: &Authorizer) -> Result<(), Stop> {
    // The subrequest borrows the exchange. It shares variables with the request, and nothing else.
    let (mut flow, rules, tries) = (exchange.flow.clone(), exchange.rules.clone(), std::mem::take(&mut exchange.tries));
    let reply = match authorizer {
        Authorizer::Path(path) => {
            exchange.flow = exchange.flow.for_subrequest();
            exchange.flow.go_to(path.as_bytes());
            Box::pin(super::answer(exchange)).await
        }
        Authorizer::Service { route, .. } => call(exchange, route).await,
    };
    flow.values = std::mem::take(&mut exchange.flow.values);
    (exchange.flow, exchange.rules) = (flow, rules.clone());
    for (name, value) in rules.authorizer_values.iter() {
        let value = exchange.expand(value);
        exchange.flow.set(name, value);
    }
    (exchange.tries, exchange.upstream_headers) = (tries, None);

    match (authorizer, reply.status()) {
        (Authorizer::Path(_), status) if status.is_success() => Ok(()),
        (Authorizer::Path(_), StatusCode::UNAUTHORIZED) => {
            let mut refusal = pages::refusal(exchange, Refusal::Unauthorized);
            refusal.headers_mut().extend(
                reply.headers().get_all(WWW_AUTHENTICATE).iter().map(|value| (WWW_AUTHENTICATE, value.clone())),
            );
            Err(Stop::Status(refusal.into()))
        }
        (Authorizer::Path(_), StatusCode::FORBIDDEN) => Err(Refusal::Forbidden.into()),
        (Authorizer::Path(_), _) => Err(Refusal::Internal.into()),
        (Authorizer::Service { identity_headers, .. }, status) if status.is_success() => {
            let fields = || reply.headers().iter().map(|(name, value)| (name.clone(), value.clone()));
            exchange.identity = fields().filter(|(name, _)| is_identity(name, identity_headers)).collect();
            // The service may have refreshed its session.
            exchange.flow.carried.get_or_insert_default().extend(fields().filter(|(name, _)| name == SET_COOKIE));
            Ok(())
        }
        // Its redirect to a login page, or its own refusal.
        (Authorizer::Service { .. }, _) => Err(Stop::Status(reply.into())),
    }
}

async fn call(exchange: &mut Exchange, route: &Route) -> Reply {
    (exchange.flow, exchange.rules) = (exchange.flow.for_subrequest(), route.rules.clone());
    let mut attempts = Attempts::default();
    loop {
        let routes = exchange.context().shared.routes.load();
        match Box::pin(super::content(exchange, route, routes, &mut attempts)).await {
            Ok(reply) => {
                if matches!(reply.status().as_u16(), 502..=504) {
                    failure::report_unexplained(exchange, reply.status());
                }
                return reply;
            }
            Err(Stop::Again) => {}
            Err(_) => return pages::refusal(exchange, Refusal::BackendBroken),
        }
    }
}
