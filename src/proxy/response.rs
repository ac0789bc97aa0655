//! The last phase: what is taken off a backend's response, and what every response gets.

use bytes::Bytes;
use http::header::{
    ALT_SVC, CONNECTION, CONTENT_LENGTH, LOCATION, SERVER, STRICT_TRANSPORT_SECURITY, TRANSFER_ENCODING,
};
use http::{HeaderMap, HeaderValue, Method, Response, StatusCode};

use super::body::{Content, ResponseBody};
use super::exchange::Exchange;
use super::request::{has_token, is_hop_by_hop, names_other_headers};
use super::{HangUp, Reply, redirect};
use crate::model::{Forward, PathRule};

/// nginx's status for "close the connection".
const NO_RESPONSE: u16 = 444;

/// Removes what was meant for the proxy alone.
pub fn make_public(exchange: &Exchange, path: &PathRule, target: &Forward, headers: &mut HeaderMap) {
    if headers.contains_key(TRANSFER_ENCODING) {
        headers.remove(CONTENT_LENGTH);
    }
    let names_others = names_other_headers(headers);
    let private = headers.keys().filter(|name| {
        is_hop_by_hop(name)
            || name.as_str().starts_with("x-accel-")
            || (names_others && has_token(headers, CONNECTION, name.as_str()))
    });
    for name in private.cloned().collect::<Vec<_>>() {
        headers.remove(name);
    }
    if let Some(public) =
        headers.get(LOCATION).and_then(|location| public_location(exchange, path, target, location.as_bytes()))
    {
        headers.insert(LOCATION, public);
    }
}

/// nginx's `proxy_redirect default`. Upstreams are named after their hosts, so this is what turns
/// an application's redirect to `http://its.host/` into one to `https://`.
fn public_location(exchange: &Exchange, path: &PathRule, target: &Forward, location: &[u8]) -> Option<HeaderValue> {
    let rest = location.strip_prefix(b"http://")?.strip_prefix(target.upstream_name.as_bytes())?;
    let (inner, outer) = target.dest.as_deref().zip(path.literal()).unwrap_or(("/", "/"));
    let public = [outer.as_bytes(), rest.strip_prefix(inner.as_bytes())?].concat();
    HeaderValue::from_maybe_shared(Bytes::from(redirect::absolute(exchange, &public))).ok()
}

pub fn finish(mut exchange: Box<Exchange>, reply: Reply) -> Result<Response<ResponseBody>, HangUp> {
    let (mut head, mut content) = reply.into_parts();
    exchange.status = head.status.as_u16();
    if let Content::Own(body) = &mut content {
        if exchange.status == NO_RESPONSE {
            return Err(HangUp);
        }
        let has_body = !head.status.is_informational()
            && ![StatusCode::NO_CONTENT, StatusCode::NOT_MODIFIED].contains(&head.status);
        if has_body {
            head.headers.insert(CONTENT_LENGTH, body.len().into());
        }
    }
    if exchange.head.method == Method::HEAD || [StatusCode::NO_CONTENT, StatusCode::NOT_MODIFIED].contains(&head.status)
    {
        // A FastCGI or uwsgi application may leave it to us not to send a body.
        content = Content::Own(Bytes::new());
    }
    // The backend may have answered in HTTP/1.0, which says nothing about our connection to the client.
    head.version = exchange.head.version;

    let policy = exchange.site.as_ref().map(|site| &site.policy);
    let with_version = exchange.rules.server_version;
    add_headers(&exchange, head.status, &mut head.headers);
    head.headers.insert(
        SERVER,
        HeaderValue::from_static(if with_version {
            concat!("gangplank/", env!("CARGO_PKG_VERSION"))
        } else {
            "gangplank"
        }),
    );
    if let Some(hsts) = policy.and_then(|policy| policy.hsts.as_ref()).filter(|_| exchange.is_tls()) {
        // After the backend's own, if it has one: browsers obey the first.
        head.headers.append(STRICT_TRANSPORT_SECURITY, hsts.clone());
    }
    if let Some(alt_svc) = policy.and_then(|policy| policy.alt_svc.as_ref()).filter(|_| exchange.is_tls()) {
        head.headers.insert(ALT_SVC, alt_svc.clone());
    }
    if exchange.context().access_log.as_ref().is_some_and(|log| log.needs_response_headers) {
        exchange.sent_headers = Some(head.headers.clone());
    }
    Ok(Response::from_parts(head, ResponseBody::new(content, exchange)))
}

fn add_headers(exchange: &Exchange, status: StatusCode, headers: &mut HeaderMap) {
    let is_success = matches!(status.as_u16(), 200 | 201 | 204 | 206 | 301..=304 | 307 | 308);
    for rule in exchange.rules.response_headers.iter().filter(|rule| rule.always || is_success) {
        if let Some(value) =
            HeaderValue::from_bytes(&exchange.expand(&rule.header.value)).ok().filter(|value| !value.is_empty())
        {
            headers.append(&rule.header.name, value);
        }
    }
}
