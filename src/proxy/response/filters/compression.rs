//! Decides whether a response is compressed, and with what.

use http::header::{
    ACCEPT_ENCODING, ACCEPT_RANGES, CACHE_CONTROL, CONTENT_ENCODING, CONTENT_LENGTH, ETAG, VARY,
};
use http::response::Parts;
use http::{HeaderMap, HeaderValue};

use crate::model::{Encoding, Rules};
use crate::proxy::exchange::Exchange;
use crate::proxy::response::body::compressed::Compressed;
use crate::proxy::response::body::content::Content;
use crate::proxy::syntax::fields::{has_token, media_type};

const MIN_LENGTH: u64 = 20;

/// Whether the client takes an encoding.
pub fn accepts(request: &HeaderMap, encoding: Encoding) -> bool {
    let offers = request
        .get_all(ACCEPT_ENCODING)
        .into_iter()
        .filter_map(|field| field.to_str().ok())
        .flat_map(|field| field.split(','));
    offers
        .map(|offer| offer.split_once(';').unwrap_or((offer, "")))
        .any(|(name, parameters)| {
            let weight = parameters
                .trim()
                .strip_prefix("q=")
                .and_then(|weight| weight.parse::<f32>().ok());
            name.trim().eq_ignore_ascii_case(encoding.name()) && weight != Some(0.0)
        })
}

pub fn vary_by_encoding(headers: &mut HeaderMap) {
    if !has_token(headers, VARY, "accept-encoding") {
        headers.append(VARY, HeaderValue::from_static("Accept-Encoding"));
    }
}

/// For a body that no longer has the very bytes that its tag stands for.
pub fn weaken_etag(headers: &mut HeaderMap) {
    let strong = headers
        .get(ETAG)
        .filter(|tag| tag.as_bytes().starts_with(b"\""));
    if let Some(weak) =
        strong.and_then(|tag| HeaderValue::from_bytes(&[b"W/", tag.as_bytes()].concat()).ok())
    {
        headers.insert(ETAG, weak);
    }
}

pub fn apply(exchange: &Exchange, head: &mut Parts, content: Content) -> Content {
    if !is_worth_it(exchange.rules(), head) {
        return content;
    }
    vary_by_encoding(&mut head.headers);
    let mut enabled = exchange.rules().body.encodings.iter().copied();
    let chosen = enabled.find(|encoding| accepts(&exchange.head().headers, *encoding));
    let Some(encoding) = chosen else {
        return content;
    };
    head.headers
        .insert(CONTENT_ENCODING, HeaderValue::from_static(encoding.name()));
    head.headers.remove(CONTENT_LENGTH);
    head.headers.remove(ACCEPT_RANGES);
    weaken_etag(&mut head.headers);
    Content::Compressed(Box::new(Compressed::new(content, encoding)))
}

fn is_worth_it(rules: &Rules, head: &Parts) -> bool {
    let text = |name| head.headers.get(name).and_then(|value| value.to_str().ok());
    let kind = media_type(&head.headers);
    let is_listed = match &*rules.body.compressed_types {
        [] => {
            kind.starts_with("text/")
                || ["json", "javascript", "xml", "wasm"]
                    .iter()
                    .any(|end| kind.ends_with(end))
        }
        listed => listed.iter().any(|other| *other == kind || other == "*"),
    };
    let is_long = text(CONTENT_LENGTH)
        .and_then(|length| length.parse::<u64>().ok())
        .is_none_or(|length| {
            length
                >= rules
                    .body
                    .min_compressed_length
                    .unwrap_or(MIN_LENGTH)
                    .max(1)
        });
    // An event stream would hold an encoder's memory for hours, to save next to nothing.
    is_listed
        && !rules.body.uncompressed_types.contains(&kind)
        && is_long
        && kind != "text/event-stream"
        && matches!(head.status.as_u16(), 200 | 403 | 404)
        && !head.headers.contains_key(CONTENT_ENCODING)
        && !has_token(&head.headers, CACHE_CONTROL, "no-transform")
}
