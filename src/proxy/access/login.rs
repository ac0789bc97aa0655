//! `VIRTUAL_LOGIN`: puts a request to `crate::login`, and serves the paths that a login needs.

use http::header::{HOST, ORIGIN, UPGRADE};

use crate::login::{Answer, Credential, Identified, LOGOUT_PATH, Logins, Realm, Visit};
use crate::model::{LoginRule, Origin, RedirectUri, Site};
use crate::proxy::early_exit::EarlyExit;
use crate::proxy::exchange::Exchange;
use crate::proxy::exchange::authorization::Login;
use crate::proxy::identity;
use crate::proxy::log::failure;
use crate::proxy::refusal::Refusal;
use crate::proxy::response::body::content::{Content, Reply};
use crate::proxy::response::filters::cors;
use crate::proxy::response::login_page::login_page;
use crate::proxy::syntax::uri::escape_unsafe;
use crate::routing::is_own_name;

const FOREIGN_NAME: &str = "a browser cannot log in under this name, which anybody might own; add \
    it to VIRTUAL_HOST, as it is or as *.DOMAIN";
const OTHER_SITE: &str = "a browser cannot log in here, because with HTTPS or on the port that it \
    names the host is another site's; serve the host in the same way on all";
const FOREIGN_PORT: &str = "a browser cannot log in at this port, which is not the proxy's; put \
    the published port into GANGPLANK_OIDC_REDIRECT_URI";

#[derive(Clone, Copy)]
pub enum Endpoint {
    Callback,
    Logout,
}

/// Which of ours the request is for. The redirect URI may be on a site without a login.
#[inline]
pub fn endpoint(exchange: &Exchange, site: &Site) -> Option<Endpoint> {
    let logins = exchange.shared().access.logins.as_ref()?;
    if !exchange.routing.uri.is_as_sent() || exchange.routing.is_subrequest() {
        return None;
    }
    let path = exchange.path();
    let has_login = !site.access.logins.is_empty();
    if has_login && path == LOGOUT_PATH.as_bytes() {
        return Some(Endpoint::Logout);
    }
    let is_at = |uri: &RedirectUri| uri.origin.host.as_str() == exchange.host();
    let is_callback = match &logins.config.redirect_uri {
        Some(uri) if path == uri.path.as_bytes() && is_at(uri) => true,
        _ if path != RedirectUri::USUAL_PATH.as_bytes() => false,
        _ => has_login || logins.redirect_uri().as_ref().is_some_and(is_at),
    };
    is_callback.then_some(Endpoint::Callback)
}

pub async fn serve(
    exchange: &mut Exchange,
    site: &Site,
    endpoint: Endpoint,
) -> Result<Reply, Refusal> {
    let shared = exchange.shared();
    let logins = shared.access.logins.as_ref().ok_or(Refusal::Closed)?;
    let visit = visit(exchange, site)?;
    let answer = match endpoint {
        Endpoint::Logout => logins.log_out(&visit),
        Endpoint::Callback => {
            logins
                .callback(&visit, |realm| shared.has_login(realm))
                .await
        }
    };
    Ok(reply(exchange, answer))
}

pub async fn check(
    exchange: &mut Exchange,
    site: &Site,
    rules: &[&LoginRule],
) -> Result<(), EarlyExit> {
    if exchange.authorization.login().is_none() {
        let logins = exchange
            .shared()
            .access
            .logins
            .clone()
            .ok_or(Refusal::Closed)?;
        match identify(exchange, site, &logins, visit(exchange, site)?).await {
            Ok(identified) => exchange.authorization.log_in(Login {
                identity: identity::headers_of(&identified.visitor),
                identified,
            }),
            Err(answer) => return Err(reply(exchange, *answer).into()),
        }
    }
    let login = exchange.authorization.login().ok_or(Refusal::Internal)?;
    if !rules.iter().all(|rule| rule.admits(&login.visitor)) {
        let answer = Answer::forbidden(&login.visitor);
        return Err(reply(exchange, answer).into());
    }
    if login.by == Credential::Cookie && is_foreign_websocket(exchange) {
        let cause = "a page of another host has opened a WebSocket with a visitor's session; if \
            that is meant, name its origin in VIRTUAL_CORS";
        failure::warn(exchange, "403 Forbidden", None, cause);
        return Err(Refusal::Forbidden.into());
    }
    Ok(())
}

async fn identify(
    exchange: &Exchange,
    site: &Site,
    logins: &Logins,
    visit: Visit<'_>,
) -> Result<Identified, Box<Answer>> {
    if let Some(identified) = logins.identify(&visit).await? {
        return Ok(identified);
    }
    let target = escape_unsafe(exchange.request.target()).to_string();
    let is_ours = |uri: &RedirectUri| check_origin(exchange, site, &visit.origin, &uri.origin);
    Err(logins.challenge(&visit, &target, is_ours).await.into())
}

/// A client writes its own `Host`. Whoever has the origin gets the code of any login that begins
/// there, also of one that somebody else is lured into finishing.
fn check_origin(
    exchange: &Exchange,
    site: &Site,
    origin: &Origin,
    of_redirect_uri: &Origin,
) -> Result<(), &'static str> {
    let routes = exchange.shared().routes.load();
    // The client may have claimed a scheme or a port under which the name is another site's.
    let there = routes.table.site_at(origin);
    if there.is_some_and(|there| there.pattern != site.pattern) {
        return Err(OTHER_SITE);
    }
    if !is_own_name(&routes.table, site, &origin.host, &of_redirect_uri.host) {
        return Err(FOREIGN_NAME);
    }
    let own_ports = [exchange.connection().local.port(), of_redirect_uri.port];
    let is_own_port = origin.has_usual_port() || own_ports.contains(&origin.port);
    is_own_port.then_some(()).ok_or(FOREIGN_PORT)
}

fn visit<'a>(exchange: &'a Exchange, site: &'a Site) -> Result<Visit<'a>, Refusal> {
    let head = exchange.head();
    let of_field = || head.headers.get(HOST)?.to_str().ok();
    let authority = head.uri.authority().map(|authority| authority.as_str());
    let authority = authority.or_else(of_field).ok_or(Refusal::Malformed)?;
    let origin = Origin::new(is_https(exchange), authority).ok_or(Refusal::Malformed)?;
    Ok(Visit {
        realm: Realm::Site(site.pattern.to_string()),
        origin,
        head,
        cookies: exchange.authorization.login_cookies(),
        rules: &site.access.logins,
    })
}

/// A balancer in front may have ended TLS.
fn is_https(exchange: &Exchange) -> bool {
    let claimed = exchange.head().headers.get("x-forwarded-proto");
    exchange.is_tls() || claimed.is_some_and(|scheme| scheme.as_bytes().starts_with(b"https"))
}

/// A browser sends the cookie along for any page in the same domain, and WebSockets know no CORS.
fn is_foreign_websocket(exchange: &Exchange) -> bool {
    let headers = &exchange.head().headers;
    let Some(origin) = headers
        .get(ORIGIN)
        .filter(|_| headers.contains_key(UPGRADE))
    else {
        return false;
    };
    let origin = origin.to_str().ok().and_then(Origin::of_url);
    let is_own = origin.is_some_and(|origin| origin.host.as_str() == exchange.host());
    !is_own && !cors::names_origin(exchange.rules(), headers)
}

fn reply(exchange: &mut Exchange, answer: Answer) -> Reply {
    if answer.is_offence {
        exchange.authorization.mark_failed_login();
    }
    if let Some(cause) = &answer.cause {
        failure::report(exchange, answer.status, None, cause);
    }
    login_page(answer).map(Content::Full)
}
