//! Makes a response of what a login answers, for a site and for the status page.

use bytes::Bytes;
use http::header::{
    CACHE_CONTROL, CONTENT_TYPE, LOCATION, REFERRER_POLICY, SET_COOKIE, WWW_AUTHENTICATE,
};
use http::{HeaderValue, Response};

use super::pages::{document, title_of};
use crate::login::Answer;
use crate::proxy::syntax::html::escape_html;

pub fn login_page(answer: Answer) -> Response<Bytes> {
    let title = answer
        .title
        .map_or_else(|| title_of(answer.status), str::to_owned);
    let mut text = escape_html(&answer.text);
    if let Some((label, target)) = &answer.link {
        text += &format!(" <a href=\"{}\">{label}</a>", escape_html(target));
    }
    let mut response = Response::new(document(&title, &text).into());
    *response.status_mut() = answer.status;
    let headers = response.headers_mut();
    let fixed = [
        (CONTENT_TYPE, "text/html; charset=utf-8"),
        (CACHE_CONTROL, "no-store"),
        // The address of this page may have a code in it.
        (REFERRER_POLICY, "no-referrer"),
    ];
    let challenge = answer
        .challenge
        .map(|challenge| (WWW_AUTHENTICATE, challenge));
    for (name, value) in fixed.into_iter().chain(challenge) {
        headers.insert(name, HeaderValue::from_static(value));
    }
    let location = answer
        .location
        .and_then(|url| HeaderValue::try_from(url).ok());
    headers.extend(location.map(|location| (LOCATION, location)));
    headers.extend(
        answer
            .cookies
            .into_iter()
            .map(|cookie| (SET_COOKIE, cookie)),
    );
    response
}
