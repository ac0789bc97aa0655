//! The responses of the status page's port.

use bytes::Bytes;
use http::header::CONTENT_TYPE;
use http::{HeaderValue, Response, StatusCode};
use http_body_util::Full;

pub const TEXT: &str = "text/plain; charset=utf-8";
const FIXED_HEADERS: [(&str, &str); 3] = [
    ("cache-control", "no-store"),
    ("x-content-type-options", "nosniff"),
    (
        "content-security-policy",
        "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src \
         data:; frame-ancestors 'none'",
    ),
];

pub type Page = Response<Full<Bytes>>;

pub fn page(status: StatusCode, kind: &'static str, body: impl Into<Bytes>) -> Page {
    let mut page = Response::new(Full::new(body.into()));
    *page.status_mut() = status;
    page.headers_mut()
        .insert(CONTENT_TYPE, HeaderValue::from_static(kind));
    for (name, value) in FIXED_HEADERS {
        page.headers_mut()
            .insert(name, HeaderValue::from_static(value));
    }
    page
}
