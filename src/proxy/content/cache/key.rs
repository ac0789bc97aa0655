//! The key that a response is stored under: all of a request that the backend may have made it
//! from.

use std::sync::Arc;

use http::header::{ACCEPT_ENCODING, CONTENT_ENCODING, FORWARDED, HOST, VARY};
use http::{HeaderMap, HeaderName, Method};

use crate::cache::Variant;
use crate::model::{CachePolicy, CacheZone, ControlHeader, Dest, Forward};
use crate::proxy::exchange::Exchange;

/// Frameworks build links, routes and methods from these without naming them in `Vary`. A client
/// that makes one up must spoil no response but its own.
const STEERING_HEADERS: [&str; 18] = [
    "front-end-https",
    "x-forwarded-host",
    "x-forwarded-path",
    "x-forwarded-port",
    "x-forwarded-prefix",
    "x-forwarded-proto",
    "x-forwarded-protocol",
    "x-forwarded-scheme",
    "x-forwarded-server",
    "x-forwarded-ssl",
    "x-host",
    "x-http-method",
    "x-http-method-override",
    "x-method-override",
    "x-original-host",
    "x-original-url",
    "x-rewrite-url",
    "x-script-name",
];

/// Each part is followed by its length, so that no two lists of parts give the same key.
struct Key(Vec<u8>);

impl Key {
    fn put(&mut self, part: impl AsRef<[u8]>) {
        self.put_with(|out| out.extend_from_slice(part.as_ref()));
    }

    fn put_with(&mut self, write: impl FnOnce(&mut Vec<u8>)) {
        let start = self.0.len();
        write(&mut self.0);
        let length = (self.0.len() - start) as u32;
        self.0.extend_from_slice(&length.to_le_bytes());
    }
}

pub fn of_request(
    exchange: &mut Exchange,
    target: &Forward,
    policy: &CachePolicy,
    zone: &CacheZone,
) -> Vec<u8> {
    let mut key = Key(Vec::with_capacity(192));
    key.put(&zone.name);
    // Any container can put its site into the zone of `VIRTUAL_CACHE`, so no key joins two hosts
    // there.
    if policy.key.is_none() || policy.is_automatic() {
        key.put(exchange.host());
        key.put(exchange.scheme());
        key.put(exchange.connection().local.port().to_le_bytes());
    }
    match &policy.key {
        Some(template) => {
            exchange.upstream.set_proxy_host(&target.upstream_name);
            key.put_with(|out| exchange.expand_into(template, out));
        }
        None => put_target(&mut key, exchange, target),
    }
    key.put([
        u8::from(exchange.method() == Method::POST),
        u8::from(exchange.routing.is_subrequest()),
    ]);
    if let Some(method) = &exchange.rules().backend_request.method {
        key.put_with(|out| exchange.expand_into(method, out));
    }
    key.put(after_host(exchange));
    put_steering_headers(&mut key, &exchange.head().headers);
    key.0
}

fn put_target(key: &mut Key, exchange: &Exchange, target: &Forward) {
    key.put(&target.upstream_name);
    // A backend learns it from `X-Original-URI` or `REQUEST_URI`, also after a rewrite.
    key.put(exchange.request.target());
    if !exchange.routing.uri.is_as_sent() {
        key.put(exchange.path());
        key.put(exchange.query());
    }
    match &target.dest {
        Dest::Prefix(dest) | Dest::Whole(dest) => key.put(dest),
        Dest::Computed(dest) => key.put_with(|out| exchange.expand_into(dest, out)),
        Dest::Unchanged => {}
    }
}

/// The port that the client has written, which `$host` lacks and applications copy into their
/// links.
fn after_host(exchange: &Exchange) -> &[u8] {
    let head = exchange.head();
    let field = head.headers.get(HOST).map(|host| host.as_bytes());
    let written = field.or_else(|| Some(head.uri.authority()?.as_str().as_bytes()));
    written
        .and_then(|written| written.get(exchange.host().len()..))
        .unwrap_or_default()
}

fn put_steering_headers(key: &mut Key, headers: &HeaderMap) {
    for (name, value) in headers {
        if name == FORWARDED {
            // Its `for` and `by` differ from client to client.
            let pairs = value
                .as_bytes()
                .split(|byte| b",;".contains(byte))
                .map(<[u8]>::trim_ascii);
            let is_address = |pair: &[u8]| {
                let name = pair.split(|byte| *byte == b'=').next().unwrap_or_default();
                (name.eq_ignore_ascii_case(b"for") || name.eq_ignore_ascii_case(b"by"))
                    && !pair.contains(&b' ')
            };
            key.put(name.as_str());
            pairs
                .filter(|pair| !is_address(pair))
                .for_each(|pair| key.put(pair));
        } else if is_steering(name) {
            key.put(name.as_str());
            key.put(value);
        }
    }
}

/// To a CGI application, `X_Forwarded_Host` is `X-Forwarded-Host`.
fn is_steering(name: &HeaderName) -> bool {
    let name = name.as_str();
    let letters = || {
        name.bytes().map(|letter| {
            if letter.is_ascii_alphanumeric() {
                letter
            } else {
                b'-'
            }
        })
    };
    name.starts_with(['x', 'f'])
        && STEERING_HEADERS
            .iter()
            .any(|known| known.len() == name.len() && known.bytes().eq(letters()))
}

/// RFC 9111 section 4.1.
pub fn of_variant(exchange: &Exchange, key: &[u8], headers: &[HeaderName]) -> Vec<u8> {
    let mut key = Key(key.to_vec());
    // No header has this name, so a variant's key is never another request's own.
    key.put(":vary");
    for name in headers {
        key.put(name.as_str());
        let configured = exchange.rules().backend_request.headers.iter();
        let mut imposed = configured.filter(|rule| rule.field.name == name).peekable();
        if imposed.peek().is_some() {
            imposed.for_each(|rule| key.put_with(|out| exchange.expand_into(&rule.value, out)));
        } else {
            for value in exchange.head().headers.get_all(name) {
                put_value(&mut key, name, value.as_bytes());
            }
        }
        let identity = exchange.authorization.identity();
        for (_, value) in identity.filter(|(told, _)| told == name) {
            key.put(value);
        }
        // No value has a line break in it, so none passes for the next header's name.
        key.put("\n");
    }
    key.0
}

fn put_value(key: &mut Key, name: &HeaderName, value: &[u8]) {
    if matches!(
        name.as_str(),
        "accept-charset" | "accept-encoding" | "accept-language"
    ) {
        value
            .split(|byte| *byte == b',')
            .for_each(|member| key.put(member.trim_ascii()));
    } else {
        key.put(value);
    }
}

pub enum Variation {
    None,
    By(Variant),
    /// `Vary: *`, or a list that cannot be read.
    Unknown,
}

pub fn variation(
    exchange: &Exchange,
    key: &[u8],
    response: &HeaderMap,
    policy: &CachePolicy,
) -> Variation {
    if policy.ignores(ControlHeader::Vary) {
        return Variation::None;
    }
    let members = response
        .get_all(VARY)
        .iter()
        .flat_map(|field| field.as_bytes().split(|byte| *byte == b','));
    let names = members
        .map(<[u8]>::trim_ascii)
        .filter(|member| !member.is_empty());
    let names = names.map(|name| HeaderName::from_bytes(name).ok().filter(|name| name != "*"));
    let Some(mut names) = names.collect::<Option<Vec<_>>>() else {
        return Variation::Unknown;
    };
    // Many applications compress without saying that it depends on the request.
    names.extend(
        response
            .contains_key(CONTENT_ENCODING)
            .then_some(ACCEPT_ENCODING),
    );
    names.sort_by(|a, b| a.as_str().cmp(b.as_str()));
    names.dedup();
    if names.is_empty() {
        return Variation::None;
    }
    Variation::By(Variant {
        key: of_variant(exchange, key, &names),
        headers: Arc::from(names),
    })
}
