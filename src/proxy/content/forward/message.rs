//! Builds the request that a backend gets from the one that the client sent.

use std::borrow::Cow;

use http::header::{
    CONNECTION, CONTENT_LENGTH, COOKIE, EXPECT, HOST, TE, TRAILER, TRANSFER_ENCODING, UPGRADE,
};
use http::uri::Scheme;
use http::{HeaderMap, HeaderName, HeaderValue, Method, Request, Uri, Version};
use percent_encoding::percent_encode_byte;

use super::{cgi, upgrade};
use crate::http1::{SpellingCursor, Spellings};
use crate::model::{Dest, Forward, HeaderRule, Keepalive, PathRule, Protocol};
use crate::proxy::exchange::Exchange;
use crate::proxy::identity;
use crate::proxy::syntax::fields::{
    MAX_FIELDS, has_token, is_framing, join, named_by_connection, tokens,
};
use crate::proxy::syntax::uri::{escape_path, escape_unsafe};
use crate::upstream::{Message, OutgoingRequest, Upload};

/// `None` when a configured value has come out as something that HTTP cannot carry.
pub fn for_backend(
    exchange: &Exchange,
    path: &PathRule,
    target: &Forward,
    protocol: Protocol,
    keepalive: Keepalive,
    upload: &Upload,
) -> Option<Message> {
    if matches!(protocol, Protocol::Http | Protocol::Https) {
        let mut request =
            OutgoingRequest::begin(&method(exchange)?, &backend_target(exchange, path, target)?);
        let own = &exchange.rules().backend_request.headers;
        each_field(exchange, own, target, |name, spelling, value| {
            request.field(name, spelling, value)
        })?;
        frame_for_http1(exchange, keepalive, upload, &mut request);
        return Some(Message::Http1(request));
    }
    let mut headers = HeaderMap::new();
    let rules = exchange.rules();
    let own = if protocol.is_cgi() || rules.backend_request.grpc_headers.is_empty() {
        &rules.backend_request.headers
    } else {
        &rules.backend_request.grpc_headers
    };
    each_field(exchange, own, target, |name, _, value| {
        headers.extend(HeaderValue::from_bytes(value).map(|value| (name.clone(), value)))
    })?;
    if let Some(length) = exchange.head().headers.get(CONTENT_LENGTH)
        && exchange.passes_body()
    {
        headers.insert(CONTENT_LENGTH, length.clone());
    }
    if protocol.is_cgi() {
        return Some(Message::Cgi(
            cgi::environment(exchange, protocol, &headers),
            upload.attempt(),
        ));
    }
    let scheme = if protocol == Protocol::Grpc {
        Scheme::HTTP
    } else {
        Scheme::HTTPS
    };
    let uri = Uri::builder()
        .scheme(scheme)
        .authority(headers.remove(HOST)?.as_bytes());
    let uri = uri
        .path_and_query(escape_unsafe(&backend_target(exchange, path, target)?).to_string())
        .build()
        .ok()?;
    let mut request = Request::builder()
        .version(Version::HTTP_2)
        .method(exchange.method())
        .uri(uri);
    *request.headers_mut()? = headers;
    Some(Message::Http2(request.body(upload.attempt()).ok()?.into()))
}

/// `None` where `proxy_method` comes to something that is no method.
pub fn method(exchange: &Exchange) -> Option<Method> {
    let configured = exchange.rules().backend_request.method.as_ref();
    match configured.map(|method| exchange.expand(method)) {
        Some(method) if !method.is_empty() => Method::from_bytes(&method).ok(),
        _ => Some(exchange.method()),
    }
}

/// Gives the name, spelling and value of every field that the backend gets, but for those that
/// frame the body.
fn each_field(
    exchange: &Exchange,
    own: &[HeaderRule],
    target: &Forward,
    mut emit: impl FnMut(&HeaderName, Option<&[u8]>, &[u8]),
) -> Option<()> {
    let original = &exchange.head().headers;
    let mut value = Vec::with_capacity(128);
    let mut has_host = false;
    // How the request is framed and upgraded is ours to say, whatever a snippet repeats about it.
    for rule in own.iter().filter(|rule| !is_framing(&rule.field.name)) {
        value.clear();
        exchange.expand_into(&rule.value, &mut value);
        if !value.is_empty() && (rule.field.name != HOST || !std::mem::replace(&mut has_host, true))
        {
            emit(
                &rule.field.name,
                Some(rule.field.spelling.as_bytes()),
                valid(&value)?,
            );
        }
    }
    if !has_host {
        emit(&HOST, None, valid(target.upstream_name.as_bytes())?);
    }
    let named = named_by_connection(original);
    let mut has_cookies = false;
    let spellings = exchange.head().extensions.get::<Spellings>();
    let mut cursor = spellings.map_or_else(SpellingCursor::default, Spellings::cursor);
    for (name, field) in original {
        let spelling = cursor.next(name);
        if !is_passed_on(exchange, own, name) || named.contains(name) {
            continue;
        }
        if name != COOKIE {
            emit(name, spelling, field.as_bytes());
        } else if !std::mem::replace(&mut has_cookies, true) {
            // RFC 9113 section 8.2.3.
            value.clear();
            join(&mut value, original, name);
            emit(name, spelling, &value);
        }
    }
    exchange
        .authorization
        .identity()
        .filter(|(name, _)| !exchange.rules().backend_request.overriding.contains(name))
        .for_each(|(name, value)| emit(name, None, value.as_bytes()));
    if has_token(original, TE, "trailers") {
        emit(&TE, None, b"trailers");
    }
    Some(())
}

/// A variable may have brought in a decoded line break.
fn valid(value: &[u8]) -> Option<&[u8]> {
    value
        .iter()
        .fold(true, |valid, byte| {
            valid & (!byte.is_ascii_control() | (*byte == b'\t'))
        })
        .then_some(value)
}

/// Whether a client's header or trailer of this name reaches the backend.
fn is_passed_on(exchange: &Exchange, own: &[HeaderRule], name: &HeaderName) -> bool {
    let rules = exchange.rules();
    // We answer `Expect` ourselves. `Proxy` becomes HTTP_PROXY in a CGI environment.
    !(name == HOST
        || name == EXPECT
        || rules.backend_request.drop_headers
        || is_framing(name)
        || name.as_str() == "proxy"
        || identity::is_kept_from_backend(exchange, name)
        || own.iter().any(|rule| rule.field.name == name)
        || is_dropped_for_its_name(exchange, name))
}

/// In a CGI environment, `X_Real_IP` and `X.Real.IP` would pass for `X-Real-IP`.
fn is_dropped_for_its_name(exchange: &Exchange, name: &HeaderName) -> bool {
    let rules = exchange.rules();
    let mut odd = name
        .as_str()
        .bytes()
        .filter(|letter| !matches!(letter, b'a'..=b'z' | b'-' | b'0'..=b'9'));
    let Some(first) = odd.next().filter(|_| !rules.client.keep_odd_names) else {
        return false;
    };
    let has_only_underscores = first == b'_' && odd.all(|letter| letter == b'_');
    if has_only_underscores && rules.client.keep_underscores {
        return false;
    }
    let (character, directive) = match has_only_underscores {
        true => ("an underscore", "underscores_in_headers on;"),
        false => ("an unusual character", "ignore_invalid_headers off;"),
    };
    let site = exchange
        .site()
        .map(|site| site.pattern.to_string())
        .unwrap_or_default();
    let message = format_args!(
        "{site}: the request header {:.100} is dropped, as nginx drops it, because it has \
         {character}; if the application needs it, as for signed S3 requests, put \
         \"{directive}\" in the site's file in vhost.d",
        name.as_str()
    );
    exchange.shared().failures.notice(&site, name, message);
    true
}

fn frame_for_http1(
    exchange: &Exchange,
    keepalive: Keepalive,
    upload: &Upload,
    request: &mut OutgoingRequest,
) {
    let original = &exchange.head().headers;
    match upgrade::requested(exchange) {
        Some(protocol) => {
            request.field(&UPGRADE, None, protocol.as_bytes());
            request.field(&CONNECTION, None, b"upgrade");
        }
        None if keepalive == Keepalive::DISABLED => request.field(&CONNECTION, None, b"close"),
        None if has_token(original, TE, "trailers") => request.field(&CONNECTION, None, b"te"),
        None => {}
    }
    if upload.is_empty() {
        let was_stated = exchange.passes_body() && original.contains_key(CONTENT_LENGTH);
        if was_stated || [Method::POST, Method::PUT, Method::PATCH].contains(&exchange.method()) {
            request.field(&CONTENT_LENGTH, None, b"0");
        }
        return request.end();
    }
    let declared = tokens(original, TRAILER)
        .take(MAX_FIELDS)
        .filter_map(|name| HeaderName::from_bytes(name).ok());
    let mut trailers: Vec<_> = declared
        .filter(|name| is_passed_on(exchange, &exchange.rules().backend_request.headers, name))
        .take(16)
        .collect();
    trailers.sort_by(|a, b| a.as_str().cmp(b.as_str()));
    trailers.dedup();
    // Only a chunked body can carry trailers.
    let is_chunked = original.contains_key(TRANSFER_ENCODING)
        || (exchange.head().version >= Version::HTTP_2 && !trailers.is_empty());
    let length = original
        .get(CONTENT_LENGTH)
        .filter(|_| !is_chunked)
        .and_then(|length| length.to_str().ok()?.parse().ok());
    request.end_with(upload.attempt(), length, trailers);
}

/// The client's own target, byte for byte, unless a destination or a rule has changed it.
fn backend_target<'a>(
    exchange: &'a Exchange,
    path: &PathRule,
    target: &Forward,
) -> Option<Cow<'a, [u8]>> {
    let after_prefix = path
        .literal()
        .and_then(|prefix| exchange.path().strip_prefix(prefix.as_bytes()));
    let (start, rest) = match (&target.dest, after_prefix) {
        (Dest::Whole(whole), _) => {
            return sendable(
                format!("{}{whole}", if whole.starts_with('/') { "" } else { "/" }).into(),
            );
        }
        (Dest::Computed(whole), _) => {
            let mut target = Vec::new();
            put_as_written(&mut target, &exchange.expand(whole));
            return sendable(target);
        }
        (Dest::Prefix(dest), Some(rest)) if !exchange.routing.uri.has_left_location() => {
            (dest.as_str(), rest)
        }
        _ if exchange.routing.uri.is_as_sent() => return Some(exchange.request.target().into()),
        _ => ("", exchange.path()),
    };
    // With the prefix `/app` and the destination `/public/`, `/app../secret` would climb out.
    if start.ends_with('/') && (rest == b".." || rest.starts_with(b"../")) {
        return None;
    }
    let separator = if exchange.query().is_empty() { "" } else { "?" };
    let mut target = Vec::from(start);
    // Like nginx, escape a path again only if something in it was escaped.
    if exchange.routing.uri.is_as_sent() && !exchange.request.path().contains(&b'%') {
        target.extend_from_slice(rest);
    } else {
        target.extend(escape_path(rest).flat_map(str::bytes));
    }
    target.extend_from_slice(separator.as_bytes());
    put_as_written(&mut target, exchange.query());
    sendable(target)
}

/// A rule may have put decoded parts into the text. The rest stays as the client wrote it.
fn put_as_written(target: &mut Vec<u8>, text: &[u8]) {
    for byte in text {
        match byte {
            ..=b' ' | b'#' | 0x7F => target.extend(percent_encode_byte(*byte).bytes()),
            _ => target.push(*byte),
        }
    }
}

fn sendable(target: Vec<u8>) -> Option<Cow<'static, [u8]>> {
    let fits_a_request_line = target
        .iter()
        .all(|byte| *byte != b' ' && !byte.is_ascii_control());
    (target.starts_with(b"/") && fits_a_request_line).then_some(target.into())
}
