//! Builds the request that a backend gets from the one that the client sent.

use bytes::Bytes;
use http::header::{CONNECTION, CONTENT_LENGTH, COOKIE, EXPECT, HOST, TE, TRAILER, TRANSFER_ENCODING, UPGRADE};
use http::uri::{PathAndQuery, Scheme};
use http::{HeaderMap, HeaderName, HeaderValue, Request, Uri, Version};
use percent_encoding::{AsciiSet, CONTROLS, PercentEncode, percent_encode};

use super::exchange::Exchange;
use super::{cgi, tunnel, variables};
use crate::model::{Forward, HeaderRule, Keepalive, PathRule, Protocol};
use crate::upstream::{Lease, UploadBody};

/// `None` when a configured value has come out as something that HTTP cannot carry.
pub fn for_backend(
    exchange: &Exchange,
    path: &PathRule,
    target: &Forward,
    lease: &Lease,
) -> Option<Request<UploadBody>> {
    let mut request = Request::new(exchange.upload.attempt());
    let mut headers = HeaderMap::with_capacity(exchange.head.headers.len() + exchange.rules.request_headers.len() + 2);
    set_headers(exchange, &exchange.rules.request_headers, &mut headers)?;
    copy_headers(exchange, &exchange.rules.request_headers, &mut headers)?;
    if !headers.contains_key(HOST) {
        headers.insert(HOST, HeaderValue::try_from(&target.upstream_name).ok()?);
    }
    let wants_trailers = has_token(&exchange.head.headers, TE, "trailers");
    if wants_trailers {
        headers.insert(TE, HeaderValue::from_static("trailers"));
    }

    let protocol = lease.backend.endpoint.protocol;
    if protocol.is_cgi() {
        request.extensions_mut().insert(cgi::environment(exchange, protocol, &target.document_root, &headers));
        return Some(request);
    }
    let target = backend_target(exchange, path, target)?;
    *request.uri_mut() = match protocol {
        Protocol::Grpc | Protocol::Grpcs => {
            *request.version_mut() = Version::HTTP_2;
            let scheme = if protocol == Protocol::Grpc { Scheme::HTTP } else { Scheme::HTTPS };
            Uri::builder()
                .scheme(scheme)
                .authority(headers.remove(HOST)?.as_bytes())
                .path_and_query(target)
                .build()
                .ok()?
        }
        _ => {
            frame_for_http1(exchange, lease, wants_trailers, &mut headers);
            target.into()
        }
    };
    *request.method_mut() = exchange.head.method.clone();
    *request.headers_mut() = headers;
    Some(request)
}

fn set_headers(exchange: &Exchange, rules: &[HeaderRule], headers: &mut HeaderMap) -> Option<()> {
    let mut value = Vec::with_capacity(128);
    // How the request is framed and upgraded is ours to say, whatever a snippet repeats about it.
    for rule in rules.iter().filter(|rule| !is_hop_by_hop(&rule.name) && rule.name != CONTENT_LENGTH) {
        value.clear();
        exchange.expand_into(&rule.value, &mut value);
        if !value.is_empty() {
            headers.append(&rule.name, HeaderValue::from_bytes(&value).ok()?);
        }
    }
    Some(())
}

fn copy_headers(exchange: &Exchange, rules: &[HeaderRule], headers: &mut HeaderMap) -> Option<()> {
    let original = &exchange.head.headers;
    let names_others = names_other_headers(original);
    for (name, value) in original {
        let dropped = is_hop_by_hop(name)
            || (names_others && has_token(original, CONNECTION, name.as_str()))
            // We answer `Expect` ourselves. `Proxy` becomes HTTP_PROXY in a CGI environment, where
            // a name with an underscore also collides with the same name with a hyphen.
            || [HOST, EXPECT].contains(name)
            || name == "proxy"
            || (!exchange.rules.keep_underscores && name.as_str().contains('_'))
            || (name != CONTENT_LENGTH && rules.iter().any(|rule| rule.name == name));
        if !dropped {
            headers.append(name, value.clone());
        }
    }
    if headers.get_all(COOKIE).iter().nth(1).is_some() {
        // RFC 9113 section 8.2.3.
        let mut cookies = Vec::new();
        variables::join(&mut cookies, headers, &COOKIE);
        headers.insert(COOKIE, HeaderValue::from_maybe_shared(Bytes::from(cookies)).ok()?);
    }
    Some(())
}

fn frame_for_http1(exchange: &Exchange, lease: &Lease, wants_trailers: bool, headers: &mut HeaderMap) {
    let was_chunked = exchange.head.headers.contains_key(TRANSFER_ENCODING);
    // Only a chunked body can carry trailers.
    let has_trailers = exchange.head.version >= Version::HTTP_2 && headers.contains_key(TRAILER);
    if exchange.upload.is_empty() {
        if [http::Method::POST, http::Method::PUT, http::Method::PATCH].contains(&exchange.head.method) {
            headers.insert(CONTENT_LENGTH, HeaderValue::from_static("0"));
        }
    } else if was_chunked || has_trailers || !headers.contains_key(CONTENT_LENGTH) {
        headers.remove(CONTENT_LENGTH);
        headers.insert(TRANSFER_ENCODING, HeaderValue::from_static("chunked"));
    }
    let connection = match tunnel::requested(exchange) {
        Some(protocol) => {
            headers.insert(UPGRADE, protocol.clone());
            "upgrade"
        }
        None if lease.keepalive == Keepalive::DISABLED => "close",
        None if wants_trailers => "te",
        None => return,
    };
    headers.insert(CONNECTION, HeaderValue::from_static(connection));
}

/// The client's own target, byte for byte, unless a destination replaces the matched prefix.
fn backend_target(exchange: &Exchange, path: &PathRule, target: &Forward) -> Option<PathAndQuery> {
    let Some((dest, prefix)) = target.dest.as_ref().zip(path.literal()) else {
        return exchange.head.uri.path_and_query().cloned();
    };
    let rest = &exchange.path()[prefix.len()..];
    // With the prefix `/app` and the destination `/public/`, `/app../secret` would climb out.
    if dest.ends_with('/') && (rest == b".." || rest.starts_with(b"../")) {
        return None;
    }
    let query = exchange.head.uri.query().filter(|query| !query.is_empty());
    format!("{dest}{}{}{}", escape_path(rest), if query.is_some() { "?" } else { "" }, query.unwrap_or_default())
        .try_into()
        .ok()
}

/// Escapes what nginx escapes when it writes out a decoded path.
pub fn escape_path(path: &[u8]) -> PercentEncode<'_> {
    const ESCAPED: &AsciiSet = &CONTROLS
        .add(b' ')
        .add(b'"')
        .add(b'#')
        .add(b'%')
        .add(b'<')
        .add(b'>')
        .add(b'?')
        .add(b'\\')
        .add(b'^')
        .add(b'`')
        .add(b'{')
        .add(b'|')
        .add(b'}');
    percent_encode(path, ESCAPED)
}

/// RFC 9110 section 7.6.1.
pub fn is_hop_by_hop(name: &HeaderName) -> bool {
    matches!(
        name.as_str(),
        "connection" | "keep-alive" | "proxy-connection" | "te" | "transfer-encoding" | "upgrade" | "http2-settings"
    )
}

/// Whether `Connection` may make further headers hop-by-hop.
pub fn names_other_headers(headers: &HeaderMap) -> bool {
    headers.get_all(CONNECTION).iter().any(|value| {
        !["keep-alive", "close"].iter().any(|usual| value.as_bytes().eq_ignore_ascii_case(usual.as_bytes()))
    })
}

pub fn has_token(headers: &HeaderMap, name: HeaderName, token: &str) -> bool {
    let mut tokens = headers.get_all(name).into_iter().flat_map(|value| value.as_bytes().split(|byte| *byte == b','));
    tokens.any(|found| found.trim_ascii().eq_ignore_ascii_case(token.as_bytes()))
}
