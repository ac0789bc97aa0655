//! Builds the request that a backend gets from the one that the client sent.

use bytes::Bytes;
use http::header::{CONNECTION, CONTENT_LENGTH, COOKIE, EXPECT, HOST, TE, TRAILER, TRANSFER_ENCODING, UPGRADE};
use http::uri::{PathAndQuery, Scheme};
use http::{HeaderMap, HeaderName, HeaderValue, Request, Uri, Version};
use percent_encoding::{AsciiSet, CONTROLS, PercentEncode, percent_encode};

use super::exchange::Exchange;
use super::{authorizer, cgi, tunnel, variables};
use crate::model::{Authorizer, Dest, Forward, HeaderRule, Keepalive, PathRule, Protocol};
use crate::upstream::{Lease, Upload, UploadBody};

/// `None` when a configured value has come out as something that HTTP cannot carry.
pub fn for_backend(
    exchange: &Exchange,
    path: &PathRule,
    target: &Forward,
    (lease, upload): (&Lease, &Upload),
) -> Option<Request<UploadBody>> {
    let mut request = Request::new(upload.attempt());
    let mut headers = HeaderMap::with_capacity(exchange.head.headers.len() + exchange.rules.request_headers.len() + 2);
    set_headers(exchange, &exchange.rules.request_headers, &mut headers)?;
    copy_headers(exchange, &exchange.rules.request_headers, &mut headers)?;
    for (name, value) in &exchange.identity {
        headers.append(name, value.clone());
    }
    if !headers.contains_key(HOST) {
        headers.insert(HOST, HeaderValue::try_from(&target.upstream_name).ok()?);
    }
    let wants_trailers = has_token(&exchange.head.headers, TE, "trailers");
    if wants_trailers {
        headers.insert(TE, HeaderValue::from_static("trailers"));
    }

    let protocol = lease.backend.endpoint.protocol;
    if protocol.is_cgi() {
        request.extensions_mut().insert(cgi::environment(exchange, protocol, &headers));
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
            frame_for_http1(exchange, (lease, upload), wants_trailers, &mut headers);
            target.into()
        }
    };
    *request.method_mut() = exchange.method();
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
    let identity_headers = if let Some(Authorizer::Service { identity_headers, .. }) = &exchange.rules.authorizer {
        Some(identity_headers)
    } else {
        None
    };
    for (name, value) in original {
        let dropped = is_hop_by_hop(name)
            || (names_others && has_token(original, CONNECTION, name.as_str()))
            // We answer `Expect` ourselves. `Proxy` becomes HTTP_PROXY in a CGI environment, where
            // a name with an underscore also collides with the same name with a hyphen.
            || [HOST, EXPECT].contains(name)
            || name == "proxy"
            || (name == CONTENT_LENGTH && !exchange.passes_body())
            || identity_headers.is_some_and(|listed| authorizer::is_identity(name, listed))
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

fn frame_for_http1(
    exchange: &Exchange,
    (lease, upload): (&Lease, &Upload),
    wants_trailers: bool,
    headers: &mut HeaderMap,
) {
    let was_chunked = exchange.head.headers.contains_key(TRANSFER_ENCODING);
    // Only a chunked body can carry trailers.
    let has_trailers = exchange.head.version >= Version::HTTP_2 && headers.contains_key(TRAILER);
    if upload.is_empty() {
        if [http::Method::POST, http::Method::PUT, http::Method::PATCH].contains(&exchange.method()) {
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

/// The client's own target, byte for byte, unless a destination or a rule has changed it.
fn backend_target(exchange: &Exchange, path: &PathRule, target: &Forward) -> Option<PathAndQuery> {
    let (start, rest) =
        match (&target.dest, path.literal().and_then(|prefix| exchange.path().strip_prefix(prefix.as_bytes()))) {
            (Dest::Whole(whole), _) => {
                return format!("{}{whole}", if whole.starts_with('/') { "" } else { "/" }).try_into().ok();
            }
            (Dest::Prefix(dest), Some(rest)) if !exchange.flow.left_location => (dest.as_str(), rest),
            _ if exchange.flow.is_as_sent() => return exchange.head.uri.path_and_query().cloned(),
            _ => ("", exchange.path()),
        };
    // With the prefix `/app` and the destination `/public/`, `/app../secret` would climb out.
    if start.ends_with('/') && (rest == b".." || rest.starts_with(b"../")) {
        return None;
    }
    let separator = if exchange.query().is_empty() { "" } else { "?" };
    let target = format!("{start}{}{separator}{}", escape_path(rest), escape_unsafe(exchange.query()));
    target.starts_with('/').then(|| target.try_into().ok())?
}

/// What nginx escapes when it writes out a decoded path.
pub const ESCAPED_IN_PATH: &AsciiSet =
    &UNSAFE.add(b'%').add(b'?').add(b'\\').add(b'^').add(b'`').add(b'{').add(b'|').add(b'}');
const UNSAFE: &AsciiSet = &CONTROLS.add(b' ').add(b'"').add(b'#').add(b'<').add(b'>');

pub fn escape_path(path: &[u8]) -> PercentEncode<'_> {
    percent_encode(path, ESCAPED_IN_PATH)
}

/// For text that is already an address, but may have had decoded parts put into it.
pub fn escape_unsafe(text: &[u8]) -> PercentEncode<'_> {
    percent_encode(text, UNSAFE)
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
