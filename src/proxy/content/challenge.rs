//! HTTP-01 challenges, which are answered ahead of every other rule.

use std::path::PathBuf;

use http::StatusCode;

use crate::certs::CHALLENGE_PATH;
use crate::model::{HttpsMethod, Site, Webroot};
use crate::proxy::exchange::Exchange;
use crate::proxy::refusal::Refusal;
use crate::proxy::response::body::content::Reply;
use crate::proxy::response::pages;

/// A real one has under a hundred bytes.
const MAX_ANSWER: u64 = 64 << 10;

/// `None` for a request that is no challenge.
pub fn token(exchange: &Exchange) -> Option<&[u8]> {
    if !exchange.routing.uri.is_as_sent() {
        return None;
    }
    exchange.path().strip_prefix(CHALLENGE_PATH.as_bytes())
}

/// An order of our own is answered whatever the host. `None` leaves the request to its site.
pub async fn answer(
    exchange: &Exchange,
    token: &[u8],
    site: Option<&Site>,
) -> Result<Option<Reply>, Refusal> {
    let shared = exchange.shared();
    if let Some(text) = shared.challenges.http_answer(token).await {
        return Ok(Some(pages::reply(StatusCode::OK, "text/plain", text)));
    }
    let uses_webroot = match site {
        Some(site) => uses_webroot(site, exchange.is_tls()),
        None => shared.webroot_for_unknown_hosts,
    };
    if !uses_webroot {
        return Ok(None);
    }
    let text = read_from_webroot(shared.html.clone(), token).await;
    let text = text.ok_or(Refusal::NotFound)?;
    Ok(Some(pages::reply(StatusCode::OK, "text/plain", text)))
}

fn uses_webroot(site: &Site, is_tls: bool) -> bool {
    match site.policy.webroot {
        Webroot::Always => true,
        Webroot::InPlaceOfRedirect => site.policy.https_method == HttpsMethod::Redirect && !is_tls,
        Webroot::Never => false,
    }
}

/// The file that another ACME client, such as certbot, has put there.
async fn read_from_webroot(html: PathBuf, token: &[u8]) -> Option<String> {
    let name = PathBuf::from(&*String::from_utf8_lossy(token));
    let folder = CHALLENGE_PATH.trim_matches('/');
    let read = move || crate::disk::read_text_within(&html, folder, &name, MAX_ANSWER);
    tokio::task::spawn_blocking(read).await.ok()?.ok()
}
