//! Makes a backend's headers fit for the client: `proxy_hide_header`, `proxy_redirect` and the
//! cookie rules.

use bytes::Bytes;
use http::header::{CONTENT_LENGTH, LOCATION, REFRESH, TRANSFER_ENCODING};
use http::{HeaderMap, HeaderName, HeaderValue};

use crate::model::{Dest, Forward, LocationRewrite, PathRule, Rules};
use crate::proxy::exchange::Exchange;
use crate::proxy::response::filters::cookies;
use crate::proxy::response::redirect;
use crate::proxy::syntax::fields::{is_hop_by_hop, named_by_connection};

pub fn prepare(exchange: &Exchange, path: &PathRule, target: &Forward, headers: &mut HeaderMap) {
    hide(exchange.rules(), headers);
    cookies::rewrite(exchange, headers);
    rewrite_addresses(exchange, path, target, headers);
}

/// Removes what was meant for the proxy alone.
fn hide(rules: &Rules, headers: &mut HeaderMap) {
    if headers.contains_key(TRANSFER_ENCODING) {
        headers.remove(CONTENT_LENGTH);
    }
    let mut private = named_by_connection(headers);
    let is_hidden = |name: &HeaderName| !rules.response.passed_headers.contains(name);
    let is_private =
        |name: &&HeaderName| is_hop_by_hop(name) || (is_for_nginx(name) && is_hidden(name));
    private.extend(headers.keys().filter(is_private).cloned());
    let listed = rules.response.hidden_headers.iter();
    let listed = listed.chain(rules.response.further_hidden_headers.iter());
    for name in private.iter().chain(listed.filter(|name| is_hidden(name))) {
        headers.remove(name);
    }
}

/// In `Location` and `Refresh`.
fn rewrite_addresses(
    exchange: &Exchange,
    path: &PathRule,
    target: &Forward,
    headers: &mut HeaderMap,
) {
    let rules = match &*exchange.rules().response.location_rewrites {
        [] => &[LocationRewrite::Default],
        rules => rules,
    };
    let public = |address: &[u8]| {
        rules
            .iter()
            .find_map(|rule| rewrite_location(exchange, rule, path, target, address))
    };
    let location = headers
        .get(LOCATION)
        .and_then(|location| public(location.as_bytes()));
    let location = location.map(|location| redirect::complete(exchange, location));
    let refresh = headers.get(REFRESH).and_then(|refresh| {
        let address_start = refresh
            .as_bytes()
            .windows(4)
            .position(|key| key.eq_ignore_ascii_case(b"url="))?
            + 4;
        let (delay, address) = refresh.as_bytes().split_at(address_start);
        Some([delay, &public(address)?].concat())
    });
    for (name, value) in [(LOCATION, location), (REFRESH, refresh)] {
        if let Some(value) =
            value.and_then(|value| HeaderValue::from_maybe_shared(Bytes::from(value)).ok())
        {
            headers.insert(name, value);
        }
    }
}

/// What nginx hides by default, besides the fields that it replaces.
fn is_for_nginx(name: &HeaderName) -> bool {
    matches!(
        name.as_str(),
        "x-accel-buffering"
            | "x-accel-charset"
            | "x-accel-expires"
            | "x-accel-limit-rate"
            | "x-accel-redirect"
            | "x-pad"
    )
}

/// nginx's `proxy_redirect`. Upstreams are named after their hosts, so its default is what turns an
/// application's redirect to `http://its.host/` into one to `https://`.
fn rewrite_location(
    exchange: &Exchange,
    rule: &LocationRewrite,
    path: &PathRule,
    target: &Forward,
    location: &[u8],
) -> Option<Vec<u8>> {
    match rule {
        LocationRewrite::Off => None,
        LocationRewrite::Default => {
            let rest = location
                .strip_prefix(b"http://")?
                .strip_prefix(target.upstream_name.as_bytes())?;
            let (inner, outer) = if let Dest::Prefix(dest) = &target.dest {
                (dest.as_str(), path.literal()?)
            } else {
                ("/", "/")
            };
            Some([outer.as_bytes(), rest.strip_prefix(inner.as_bytes())?].concat())
        }
        LocationRewrite::Prefix(from, to) => Some(
            [
                &exchange.expand(to),
                location.strip_prefix(exchange.expand(from).as_slice())?,
            ]
            .concat(),
        ),
        LocationRewrite::Pattern(pattern, to) => {
            let found = pattern.captures(str::from_utf8(location).ok()?).ok()??;
            Some(exchange.expand_with(to, &found))
        }
    }
}
