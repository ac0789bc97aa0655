//! Who may see the status page: those with a password, those who log in, or this machine.

use std::net::{Ipv4Addr, SocketAddr};

use http::header::{HOST, WWW_AUTHENTICATE};
use http::request::Parts;
use http::{HeaderValue, StatusCode};
use http_body_util::Full;

use super::response::{Page, TEXT, page};
use crate::login::{Answer, LOGOUT_PATH, LoginCookies, Logins, Realm, Visit};
use crate::model::{HostName, HostPattern, LoginRule, Origin, RedirectUri, Site};
use crate::proxy::{PasswordChecker, basic_credentials, login_page};
use crate::status::View;

const FOREIGN_ORIGIN: &str = "open it as localhost, by the address that it listens on, or by a \
    site's name with the port of GANGPLANK_ADMIN";
const BASIC: HeaderValue = HeaderValue::from_static("Basic realm=\"Gangplank\"");

/// Gives the cookies for the response. `local` is the address that the client has connected to.
pub async fn admit(
    view: &View,
    passwords: &PasswordChecker,
    head: &mut Parts,
    local: SocketAddr,
) -> Result<Vec<HeaderValue>, Box<Page>> {
    let config = &view.config;
    let credentials = basic_credentials(&head.headers);
    let has_credentials = credentials.is_some();
    if let Some(users) = &config.admin_users
        && let Some((user, password)) = credentials
        && passwords
            .check(users, &user, password, None, Ipv4Addr::LOCALHOST.into())
            .await
    {
        return Ok(Vec::new());
    }
    let host = head.headers.get(HOST).and_then(|host| host.to_str().ok());
    let origin = host.and_then(|host| Origin::new(false, host));
    match (&config.admin_login, &view.proxy.access.logins, origin) {
        (Some(rule), Some(logins), Some(origin)) if !has_credentials => {
            let admitted = by_login(view, logins, rule, head, origin, local).await;
            admitted.map_err(|answer| refusal(view, *answer).into())
        }
        _ if config.admin_users.is_some() => Err(password_challenge().into()),
        (Some(_), Some(_), _) => Err(refusal(view, Answer::unauthorized()).into()),
        (Some(_), None, _) => {
            let cause = "GANGPLANK_ADMIN_LOGIN has no provider; set GANGPLANK_OIDC_ISSUER";
            Err(refusal(view, Answer::unavailable(cause)).into())
        }
        (None, _, Some(origin)) if cannot_be_rebound(view, &origin.host) => Ok(Vec::new()),
        (None, ..) => {
            let advice =
                "Open this page as localhost or by its address, or set GANGPLANK_ADMIN_AUTH.\n";
            Err(page(StatusCode::MISDIRECTED_REQUEST, TEXT, advice).into())
        }
    }
}

/// A web page can point its own name at loopback and read what answers there. It cannot do so under
/// an address, `localhost` or a name of ours, and a browser gives it no other site's password.
fn cannot_be_rebound(view: &View, host: &HostName) -> bool {
    let has_login = |site: &Site| !site.access.logins.is_empty();
    host.ip().is_some() || host.as_str() == "localhost" || has_site(view, host, has_login)
}

fn has_site(view: &View, host: &HostName, is_wanted: impl Fn(&Site) -> bool) -> bool {
    let pattern = HostPattern::Exact(host.clone());
    let routes = view.proxy.routes.load();
    let mut sites = routes.table.sites.iter();
    sites.any(|site| site.pattern == pattern && is_wanted(site))
}

async fn by_login(
    view: &View,
    logins: &Logins,
    rule: &LoginRule,
    head: &mut Parts,
    origin: Origin,
    local: SocketAddr,
) -> Result<Vec<HeaderValue>, Box<Answer>> {
    let cookies = LoginCookies::take_from(&mut head.headers);
    let visit = Visit {
        realm: Realm::StatusPage,
        origin,
        head,
        cookies: &cookies,
        rules: std::slice::from_ref(rule),
    };
    let path = head.uri.path();
    let is_redirect_uri = logins.redirect_uri().is_some_and(|uri| uri.path == path);
    if path == RedirectUri::USUAL_PATH || is_redirect_uri {
        let is_served = |realm: &Realm| view.proxy.has_login(realm);
        return Err(logins.callback(&visit, is_served).await.into());
    }
    if path == LOGOUT_PATH {
        return Err(logins.log_out(&visit).into());
    }
    match logins.identify(&visit).await? {
        Some(identified) if rule.admits(&identified.visitor) => Ok(identified.new_cookies),
        Some(identified) => {
            let answer = Answer::forbidden(&identified.visitor);
            Err(answer.with_cookies(identified.new_cookies).into())
        }
        None => {
            let is_ours = |uri: &RedirectUri| {
                let is_ours = visit.origin == uri.origin || is_own(view, &visit.origin, local);
                is_ours.then_some(()).ok_or(FOREIGN_ORIGIN)
            };
            Err(logins.challenge(&visit, path, is_ours).await.into())
        }
    }
}

/// A client writes its own `Host`, and whoever has that origin gets the code of the login.
/// Loopback is the browser's own machine, at any port that a tunnel may have.
fn is_own(view: &View, origin: &Origin, local: SocketAddr) -> bool {
    let address = origin.host.ip();
    if origin.host.as_str() == "localhost" || address.is_some_and(|address| address.is_loopback()) {
        return true;
    }
    let is_this_server =
        address == Some(local.ip().to_canonical()) || has_site(view, &origin.host, |_| true);
    is_this_server && origin.port == local.port()
}

fn refusal(view: &View, mut answer: Answer) -> Page {
    if let Some(cause) = &answer.cause {
        let message = format_args!("status page: {}: {cause}", answer.status);
        view.proxy.failures.report(cause, message);
    }
    if answer.status == StatusCode::MISDIRECTED_REQUEST {
        answer.text += &format!(" Please {FOREIGN_ORIGIN}.");
    }
    let takes_password =
        answer.status == StatusCode::UNAUTHORIZED && view.config.admin_users.is_some();
    let mut page = login_page(answer).map(Full::new);
    if takes_password {
        page.headers_mut().append(WWW_AUTHENTICATE, BASIC);
    }
    page
}

fn password_challenge() -> Page {
    let advice = "Give a user and password from GANGPLANK_ADMIN_AUTH.\n";
    let mut refusal = page(StatusCode::UNAUTHORIZED, TEXT, advice);
    refusal.headers_mut().insert(WWW_AUTHENTICATE, BASIC);
    refusal
}
