//! `VIRTUAL_CORS`.

use http::header::{
    ACCESS_CONTROL_ALLOW_CREDENTIALS, ACCESS_CONTROL_ALLOW_HEADERS, ACCESS_CONTROL_ALLOW_METHODS,
    ACCESS_CONTROL_ALLOW_ORIGIN, ACCESS_CONTROL_MAX_AGE, ACCESS_CONTROL_REQUEST_HEADERS,
    ACCESS_CONTROL_REQUEST_METHOD, ORIGIN, VARY,
};
use http::request::Parts;
use http::{HeaderMap, HeaderValue, Method, StatusCode};

use crate::model::{Cors, Rules};
use crate::proxy::response::body::content::Reply;
use crate::proxy::response::pages;

/// `None` for a request that is no preflight.
pub fn preflight(rules: &Rules, request: &Parts) -> Option<Reply> {
    let cors = rules.access.cors.as_ref()?;
    let headers = &request.headers;
    if request.method != Method::OPTIONS
        || !headers.contains_key(ACCESS_CONTROL_REQUEST_METHOD)
        || !headers.contains_key(ORIGIN)
    {
        return None;
    }
    let mut reply = pages::reply(StatusCode::NO_CONTENT, "text/plain", "");
    if allowed_origin(cors, headers).is_some() {
        for (asked, granted) in [
            (ACCESS_CONTROL_REQUEST_METHOD, ACCESS_CONTROL_ALLOW_METHODS),
            (ACCESS_CONTROL_REQUEST_HEADERS, ACCESS_CONTROL_ALLOW_HEADERS),
        ] {
            reply
                .headers_mut()
                .extend(headers.get(asked).map(|value| (granted, value.clone())));
        }
        reply
            .headers_mut()
            .insert(ACCESS_CONTROL_MAX_AGE, 7200.into());
    }
    Some(reply)
}

/// The setting is the whole truth, so the backend's own grant is replaced.
pub fn grant(cors: &Cors, request: &HeaderMap, response: &mut HeaderMap) {
    response.remove(ACCESS_CONTROL_ALLOW_ORIGIN);
    response.remove(ACCESS_CONTROL_ALLOW_CREDENTIALS);
    let origin = allowed_origin(cors, request);
    if *cors != Cors::Anyone {
        response.append(VARY, HeaderValue::from_static("Origin"));
        // Cookies go only to origins that are named.
        response.extend(origin.as_ref().map(|_| {
            (
                ACCESS_CONTROL_ALLOW_CREDENTIALS,
                HeaderValue::from_static("true"),
            )
        }));
    }
    response.extend(origin.map(|origin| (ACCESS_CONTROL_ALLOW_ORIGIN, origin)));
}

/// Whether the request's `Origin` is one of those that are named, and so may send cookies.
pub fn names_origin(rules: &Rules, request: &HeaderMap) -> bool {
    let cors = rules.access.cors.as_ref();
    cors.is_some_and(|cors| *cors != Cors::Anyone && allowed_origin(cors, request).is_some())
}

fn allowed_origin(cors: &Cors, request: &HeaderMap) -> Option<HeaderValue> {
    let Cors::Origins(allowed) = cors else {
        return Some(HeaderValue::from_static("*"));
    };
    let origin = request.get(ORIGIN)?;
    let text = origin.to_str().ok()?.to_ascii_lowercase();
    let fits = |pattern: &String| {
        pattern
            .split_once('*')
            .map_or(*pattern == text, |(start, end)| {
                text.strip_prefix(start)
                    .is_some_and(|rest| rest.ends_with(end))
            })
    };
    allowed.iter().any(fits).then(|| origin.clone())
}
