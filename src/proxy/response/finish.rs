//! The last phase, which every response goes through: its length, its filters and its headers.

use std::sync::atomic::Ordering::Relaxed;

use bytes::Bytes;
use http::header::{CONNECTION, CONTENT_LENGTH};
use http::{HeaderValue, Method, Response, StatusCode, Version};

use super::body::content::{Content, Reply};
use super::body::outgoing::ResponseBody;
use super::filters::{charset, compression, substitution, throttle};
use super::headers;
use crate::proxy::log::logged::LoggedExchange;
use crate::proxy::log::{access_log, failure};

/// nginx's status for "close the connection".
const NO_RESPONSE: u16 = 444;

/// The request gets no response: its connection or stream is to be closed.
#[derive(Debug, thiserror::Error)]
#[error("closed without a response")]
pub struct HangUp;

pub fn finish(
    mut exchange: LoggedExchange,
    reply: Reply,
) -> Result<Response<ResponseBody>, HangUp> {
    let (mut head, mut content) = reply.into_parts();
    exchange.response.begin(head.status);
    let has_body = !head.status.is_informational()
        && ![StatusCode::NO_CONTENT, StatusCode::NOT_MODIFIED].contains(&head.status);
    match &content {
        Content::Full(_) if head.status.as_u16() == NO_RESPONSE => return Err(HangUp),
        Content::Full(body) if has_body => {
            head.headers.insert(CONTENT_LENGTH, body.len().into());
        }
        _ => {}
    }
    if !has_body && head.status != StatusCode::NOT_MODIFIED {
        // RFC 9110 section 8.6. An HTTP/2 client takes it for a body that has gone missing.
        head.headers.remove(CONTENT_LENGTH);
    }
    if matches!(head.status.as_u16(), 502..=504) && !exchange.response.is_failure_reported() {
        failure::report_unexplained(&exchange, head.status);
    }
    if exchange.rules().body.charset.is_some() {
        charset::add(&exchange, &mut head);
    }
    if !exchange.rules().body.substitutions.is_empty() && has_body {
        content = substitution::apply(&exchange, &mut head, content);
    }
    content = match content {
        Content::Tunnel(_) if head.status == StatusCode::SWITCHING_PROTOCOLS => content,
        _ if !has_body || exchange.head().method == Method::HEAD => Content::Full(Bytes::new()),
        _ if exchange.rules().body.encodings.is_empty() => content,
        _ => compression::apply(&exchange, &mut head, content),
    };
    if exchange.rules().body.limit_rate.is_some() || !exchange.routing.variables.values().is_empty()
    {
        content = throttle::apply(&exchange, content);
    }
    // The backend may have answered in HTTP/1.0, which says nothing about our connection to the
    // client.
    head.version = exchange.head().version;
    headers::add_configured(&mut exchange, &mut head);
    if let Some(login) = exchange.authorization.login() {
        headers::add_session(&login.new_cookies, &mut head.headers);
    }
    headers::add_standard(&exchange, &mut head.headers);
    if exchange.shared().is_leaving.load(Relaxed)
        && head.version == Version::HTTP_11
        && head.status.as_u16() >= 200
    {
        head.headers
            .insert(CONNECTION, HeaderValue::from_static("close"));
    }
    if access_log::needs_response_headers(&exchange) {
        exchange.response.keep_headers(&head.headers);
    }
    exchange.connection().set_timeouts(exchange.rules());
    Ok(Response::from_parts(
        head,
        ResponseBody::new(content, exchange),
    ))
}
