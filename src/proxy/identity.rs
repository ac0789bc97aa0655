//! The headers in which a login or an authorizer names the visitor, and which no client may send.

use http::header::AUTHORIZATION;
use http::{HeaderName, HeaderValue};
use percent_encoding::percent_encode_byte;

use super::exchange::Exchange;
use crate::login::Credential;
use crate::model::{Authorizer, Visitor};
use crate::routing::IDENTITY_HEADERS;

/// Authentik and oauth2-proxy each have a family of identity headers.
const PREFIXES: [&str; 2] = ["x-authentik-", "x-auth-request-"];

pub fn is_identity(name: &HeaderName, listed: &[HeaderName]) -> bool {
    let name = name.as_str().as_bytes();
    let has_prefix = |prefix: &&str| {
        name.get(..prefix.len())
            .is_some_and(|start| reads_alike(start, prefix))
    };
    listed.iter().any(|other| reads_alike(name, other.as_str())) || PREFIXES.iter().any(has_prefix)
}

/// To a CGI application, `Remote_User` and `Remote.User` are `Remote-User`.
fn reads_alike(name: &[u8], other: &str) -> bool {
    let is_alike =
        |(a, b): (&u8, u8)| *a == b || !(a.is_ascii_alphanumeric() || b.is_ascii_alphanumeric());
    name.len() == other.len() && name.iter().zip(other.bytes()).all(is_alike)
}

/// `None` on a host without an authorizer or a login.
fn listed_on_host(exchange: &Exchange) -> Option<&[HeaderName]> {
    exchange.site()?.access.identity_headers.as_deref()
}

/// Whether the client's header of this name counts as not sent, on any path of its host.
pub fn is_withheld(exchange: &Exchange, name: &HeaderName) -> bool {
    listed_on_host(exchange).is_some_and(|listed| is_identity(name, listed))
}

/// Also `Authorization` and `Cookie`, where the route's authorizer may replace them. The authorizer
/// itself gets those. A bearer token that has served as a login would open other sites too.
pub fn is_kept_from_backend(exchange: &Exchange, name: &HeaderName) -> bool {
    let Some(listed) = listed_on_host(exchange) else {
        return false;
    };
    let is_replaced = || {
        let grants = exchange.authorization.grants().iter();
        let granting = grants.map(|grant| &grant.authorizer);
        let mut authorizers = granting.chain(&exchange.rules().access.authorizer);
        authorizers.any(|authorizer| match authorizer {
            Authorizer::Service(service) => service.replaces(name),
            Authorizer::Path(_) => false,
        })
    };
    let is_login = || {
        let login = exchange.authorization.login();
        name == AUTHORIZATION && login.is_some_and(|login| login.by == Credential::BearerToken)
    };
    is_identity(name, listed)
        || (!exchange.routing.is_subrequest() && (is_replaced() || is_login()))
}

pub fn has_login(exchange: &Exchange) -> bool {
    exchange
        .site()
        .is_some_and(|site| !site.access.logins.is_empty())
}

/// On a host with an authorizer or a login, an application believes it, so it needs a login or a
/// password that was checked.
pub fn remote_user(exchange: &Exchange) -> Vec<u8> {
    if let Some(login) = exchange.authorization.login() {
        return login.visitor.user().into();
    }
    let has_authorizer = listed_on_host(exchange).is_some();
    let is_unchecked = has_authorizer && !exchange.authorization.is_password_verified();
    match exchange.request.credentials() {
        Some((user, _)) if !is_unchecked => user,
        _ => Vec::new(),
    }
}

/// A header without a value is left out.
pub fn headers_of(visitor: &Visitor) -> Vec<(HeaderName, HeaderValue)> {
    let groups = visitor.groups.iter().map(|group| escape(group, b","));
    let groups = Vec::from_iter(groups).join(&b',');
    let text = |text: Option<&str>| escape(text.unwrap_or_default(), b"");
    let header = |name: HeaderName| {
        let value = match name.as_str() {
            "remote-user" | "x-forwarded-user" => text(Some(visitor.user())),
            "remote-groups" | "x-forwarded-groups" => groups.clone(),
            "remote-email" | "x-forwarded-email" => text(visitor.email.as_deref()),
            "remote-name" => text(visitor.name.as_deref()),
            _ => text(visitor.username.as_deref()),
        };
        let value = HeaderValue::try_from(value).ok()?;
        (!value.is_empty()).then_some((name, value))
    };
    IDENTITY_HEADERS.into_iter().filter_map(header).collect()
}

/// People choose their names, so none may pass for another's once a backend has split or trimmed
/// it.
fn escape(text: &str, separators: &[u8]) -> Vec<u8> {
    let mut escaped = Vec::with_capacity(text.len());
    for (index, byte) in text.bytes().enumerate() {
        let is_outer_space = byte == b' ' && (index == 0 || index + 1 == text.len());
        if byte.is_ascii_control() || is_outer_space || separators.contains(&byte) {
            escaped.extend(percent_encode_byte(byte).bytes());
        } else {
            escaped.push(byte);
        }
    }
    escaped
}
