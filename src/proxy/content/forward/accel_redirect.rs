//! `X-Accel-Redirect`: the application has checked the request, and leaves the sending to us.

use http::header::{
    ACCEPT_RANGES, CACHE_CONTROL, CONTENT_DISPOSITION, CONTENT_TYPE, EXPIRES, SET_COOKIE,
};
use http::{HeaderMap, HeaderName, HeaderValue};

use crate::proxy::early_exit::{EarlyExit, InternalRedirect};
use crate::proxy::exchange::routing::Routing;
use crate::proxy::refusal::Refusal;
use crate::proxy::syntax::uri::split_query;
use crate::routing::normalise_path;

/// Every response is searched for it, and a name given as text would be parsed each time.
pub static HEADER: HeaderName = HeaderName::from_static("x-accel-redirect");

/// The application's headers that the final response keeps.
static CARRIED: [HeaderName; 6] = [
    CONTENT_TYPE,
    CONTENT_DISPOSITION,
    SET_COOKIE,
    CACHE_CONTROL,
    EXPIRES,
    ACCEPT_RANGES,
];

pub fn follow(routing: &mut Routing, target: &HeaderValue, headers: &HeaderMap) -> EarlyExit {
    let (path, query) = split_query(target.as_bytes());
    let target = match str::from_utf8(path).ok().and_then(normalise_path) {
        Some(path) if !path.contains(&b'?') => [&path, &b"?"[..], query].concat(),
        None if path.starts_with(b"@") => path.into(),
        _ => return Refusal::NotFound.into(),
    };
    let kept = headers.iter().filter(|(name, _)| CARRIED.contains(name));
    routing
        .carry_headers()
        .extend(kept.map(|(name, value)| (name.clone(), value.clone())));
    let forces_get = !target.starts_with(b"@");
    InternalRedirect { target, forces_get }.into()
}
