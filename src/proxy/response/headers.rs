//! The headers that every response gets: our own, and those that its rules add.

use http::header::{
    ALT_SVC, CACHE_CONTROL, DATE, ETAG, LAST_MODIFIED, SERVER, SET_COOKIE,
    STRICT_TRANSPORT_SECURITY,
};
use http::response::Parts;
use http::{HeaderMap, HeaderName, HeaderValue, Version};

use super::date;
use super::filters::{cors, expires};
use crate::http1::Spellings;
use crate::model::{FieldName, Rules};
use crate::proxy::exchange::Exchange;
use crate::proxy::syntax::fields::{is_framing, is_hop_by_hop};

pub fn add_standard(exchange: &Exchange, headers: &mut HeaderMap) {
    let passed = &exchange.rules().response.passed_headers;
    let is_passed = |name: HeaderName, headers: &HeaderMap| {
        passed.contains(&name) && headers.contains_key(name)
    };
    // As in nginx, also in place of the backend's, whose clock may be far off.
    if !is_passed(DATE, headers) {
        headers.insert(DATE, date::now());
    }
    if !is_passed(SERVER, headers) {
        let name = if exchange.rules().response.server_version {
            concat!("gangplank/", env!("CARGO_PKG_VERSION"))
        } else {
            "gangplank"
        };
        headers.insert(SERVER, HeaderValue::from_static(name));
    }
    let Some(policy) = exchange
        .site()
        .map(|site| &site.policy)
        .filter(|_| exchange.is_tls())
    else {
        return;
    };
    if let Some(hsts) = &policy.hsts {
        // After the backend's own, if it has one: browsers obey the first.
        headers.append(STRICT_TRANSPORT_SECURITY, hsts.clone());
    }
    if let Some(alt_svc) = &policy.alt_svc {
        headers.insert(ALT_SVC, alt_svc.clone());
    }
}

pub fn add_configured(exchange: &mut Exchange, head: &mut Parts) {
    if let Some(carried) = exchange.routing.carried_headers() {
        add_carried(carried, &mut head.headers);
    }
    let rules = exchange.scope.rules();
    add_imposed(rules, head);
    if let Some(rule) = &rules.access.cors {
        cors::grant(rule, &exchange.head().headers, &mut head.headers);
    }
    if !rules.response.added_headers.is_empty() || rules.response.expires.is_some() {
        // For `$sent_http_content_type` and its kind.
        exchange.response.keep_headers(&head.headers);
        add_by_directives(exchange, head);
    }
}

/// The cookies of a session that has been refreshed. Whatever the rules say, no cache in front may
/// hand them to the next visitor.
pub fn add_session(cookies: &[HeaderValue], headers: &mut HeaderMap) {
    if cookies.is_empty() {
        return;
    }
    for name in [
        "cdn-cache-control",
        "cloudflare-cdn-cache-control",
        "surrogate-control",
    ] {
        headers.remove(name);
    }
    headers.insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
    for cookie in cookies {
        headers.append(SET_COOKIE, cookie.clone());
    }
}

fn add_carried(carried: &HeaderMap, headers: &mut HeaderMap) {
    for (name, value) in carried {
        if name == SET_COOKIE {
            headers.append(name, value.clone());
        } else {
            headers.insert(name, value.clone());
        }
    }
}

/// These take the place of the response's own.
fn add_imposed(rules: &Rules, head: &mut Parts) {
    for (field, _) in rules.response.imposed_headers.iter() {
        remove(head, &field.name);
    }
    for (field, value) in rules.response.imposed_headers.iter() {
        // HTTP/2 and HTTP/3 forbid hop-by-hop fields.
        if !value.is_empty() && (head.version < Version::HTTP_2 || !is_hop_by_hop(&field.name)) {
            append(head, field, value.clone());
        }
    }
}

/// `expires` and `add_header`.
fn add_by_directives(exchange: &Exchange, head: &mut Parts) {
    let is_success = matches!(
        head.status.as_u16(),
        200 | 201 | 204 | 206 | 301..=304 | 307 | 308
    );
    if is_success {
        expires::add(exchange, &mut head.headers);
    }
    let added = exchange.rules().response.added_headers.iter();
    for rule in added.filter(|rule| rule.always || is_success) {
        let field = &rule.header.field;
        // As in nginx, these two take the place of the response's own, and an empty one removes
        // that.
        if [ETAG, LAST_MODIFIED].contains(&field.name) {
            remove(head, &field.name);
        }
        // nginx can send a second `Content-Length`. A body's framing is not for a snippet to break.
        if let Ok(value) = HeaderValue::from_bytes(&exchange.expand(&rule.header.value))
            && !value.is_empty()
            && !is_framing(&field.name)
        {
            append(head, field, value);
        }
    }
}

fn remove(head: &mut Parts, name: &HeaderName) {
    head.headers.remove(name);
    if let Some(spellings) = head.extensions.get_mut::<Spellings>() {
        spellings.forget(name);
    }
}

/// Keeps the letter case that the operator has written.
fn append(head: &mut Parts, field: &FieldName, value: HeaderValue) {
    if head.version < Version::HTTP_2 {
        head.extensions.get_or_insert_default::<Spellings>().note(
            &head.headers,
            &field.name,
            field.spelling.as_bytes(),
        );
    }
    head.headers.append(&field.name, value);
}
