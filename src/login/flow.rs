//! The code flow: from a site to the provider, back to the one redirect URI, and on to the site.
//!
//! Nothing is stored for a login under way. Its `state` says where it began. Its nonce and its
//! PKCE verifier are derived from a cookie of that host, so only that browser can use the code.

use std::time::Duration;

use http::{HeaderValue, Method, StatusCode};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::answer::Answer;
use super::cookies::{Cookie, MAX_VALUE};
use super::key::{digest, random_text};
use super::provider::{FlowSecrets, Grant, LoginError};
use super::service::Logins;
use super::session::Session;
use super::visit::{Realm, Visit};
use crate::lock::lock;
use crate::model::{Origin, RedirectUri};

const TIME_TO_LOG_IN: Duration = Duration::from_secs(1800);
/// Providers limit the length of their URLs.
const MAX_TARGET: usize = 1024;
const STATE: &str = "state";
pub const HINT: &str = "hint";
const NO_REDIRECT_URI: &str = "there is no redirect URI; set GANGPLANK_OIDC_REDIRECT_URI";

#[derive(Serialize, Deserialize)]
struct Flow {
    id: String,
    realm: Realm,
    origin: String,
    /// The path and query that the browser has asked for.
    target: String,
    /// Stands for the browser's cookie.
    browser: String,
    expiry: Timestamp,
}

/// The query of the provider's redirect.
#[derive(Serialize, Deserialize)]
struct Callback {
    state: String,
    code: Option<String>,
    error: Option<String>,
    /// RFC 9207.
    iss: Option<String>,
}

impl Flow {
    fn secrets(&self, cookie: &[u8]) -> FlowSecrets {
        FlowSecrets {
            nonce: digest(&[b"nonce", cookie, self.id.as_bytes()]),
            verifier: digest(&[b"verifier", cookie, self.id.as_bytes()]),
        }
    }

    fn url(&self) -> String {
        format!("{}{}", self.origin, self.target)
    }

    fn is_plain_twin_of(&self, other: &Origin) -> bool {
        let own = Origin::of_url(&self.origin);
        own.is_some_and(|own| !own.is_https && other.is_https && own.host == other.host)
    }

    fn go_back(&self) -> Answer {
        Answer::redirect(StatusCode::FOUND, self.url())
    }

    fn failed(&self, status: StatusCode, text: impl Into<String>) -> Answer {
        Answer::page(status, text).with_link("Try again", self.url())
    }
}

impl Logins {
    /// For a request that nobody is known to have sent. `is_ours` says whether the origin that it
    /// names is the operator's, which a browser may be sent back to.
    pub async fn challenge(
        &self,
        visit: &Visit<'_>,
        target: &str,
        is_ours: impl FnOnce(&RedirectUri) -> Result<(), &'static str>,
    ) -> Answer {
        if !visit.is_navigation() {
            return Answer::unauthorized();
        }
        let Some(redirect_uri) = self.redirect_uri() else {
            return Answer::unavailable(NO_REDIRECT_URI);
        };
        if let Err(cause) = is_ours(&redirect_uri) {
            let text = "Nobody can log in at this address.";
            return Answer::page(StatusCode::MISDIRECTED_REQUEST, text).because(cause);
        }
        // One cookie serves all the tabs of a browser.
        let known = visit
            .cookie(Cookie::Flow)
            .filter(|cookie| is_well_formed(cookie));
        let cookie = known.map_or_else(random_text, |known| String::from_utf8_lossy(known).into());
        let flow = Flow {
            id: random_text(),
            realm: visit.realm.clone(),
            origin: visit.origin.to_string(),
            target: shorten(target).into(),
            browser: digest(&[cookie.as_bytes()]),
            expiry: self.clock.now() + TIME_TO_LOG_IN,
        };
        let state = self.key.seal(STATE, &flow);
        let secrets = flow.secrets(cookie.as_bytes());
        let url = self
            .provider
            .authorization_url(&redirect_uri, state, secrets);
        let status = match visit.head.method {
            Method::GET | Method::HEAD => StatusCode::FOUND,
            _ => StatusCode::SEE_OTHER,
        };
        match url.await {
            Ok(url) => Answer::redirect(status, url).with_cookies(visit.jar().set(
                Cookie::Flow,
                &cookie,
                TIME_TO_LOG_IN,
            )),
            Err(error) => Answer::unavailable(error.with_fix()),
        }
    }

    /// For a browser that comes from the provider. `is_served` knows what still has a login.
    pub async fn callback(&self, visit: &Visit<'_>, is_served: impl Fn(&Realm) -> bool) -> Answer {
        let query = visit.head.uri.query().unwrap_or_default();
        let callback = serde_urlencoded::from_str::<Callback>(query).ok();
        let opened = callback.and_then(|callback| {
            let flow: Flow = self.key.unseal(STATE, callback.state.as_bytes())?;
            Some((callback, flow))
        });
        let Some((callback, flow)) = opened else {
            let text = "This address takes only the answer to a login that has begun here.";
            return Answer {
                is_offence: !query.is_empty(),
                ..Answer::page(StatusCode::BAD_REQUEST, text)
            };
        };
        if !is_served(&flow.realm) {
            let text = "The site at which this login has begun is no longer here.";
            return Answer::page(StatusCode::BAD_REQUEST, text);
        }
        // A login page has stood open.
        if flow.expiry <= self.clock.now() {
            return flow.go_back();
        }
        // The site has got its certificate meanwhile, and would send the browser back here.
        if flow.realm == visit.realm && flow.is_plain_twin_of(&visit.origin) {
            let url = format!("{}{}", visit.origin, flow.target);
            return Answer::redirect(StatusCode::FOUND, url);
        }
        if flow.origin != visit.origin.to_string() {
            let query = serde_urlencoded::to_string(&callback).unwrap_or_default();
            let onwards = format!("{}{}?{query}", flow.origin, RedirectUri::USUAL_PATH);
            return Answer::redirect(StatusCode::FOUND, onwards);
        }
        // Another site has taken over the host meanwhile.
        if flow.realm != visit.realm {
            return flow.go_back();
        }
        self.finish(visit, &flow, callback).await
    }

    async fn finish(&self, visit: &Visit<'_>, flow: &Flow, callback: Callback) -> Answer {
        let now = self.clock.now();
        let is_replay = lock(&self.finished_flows).get(&flow.id, now).is_some();
        // The back button leads here.
        if is_replay && self.session(visit).is_some() {
            return flow.go_back();
        }
        if is_replay {
            return flow.failed(StatusCode::BAD_REQUEST, "This login has been used already.");
        }
        let Some(cookie) = visit.cookie(Cookie::Flow) else {
            let text = "This login has not begun in this browser, or the browser keeps no cookies.";
            return flow.failed(StatusCode::BAD_REQUEST, text);
        };
        // Tabs that begin at the same moment each set a cookie, and only the last stays.
        if digest(&[cookie]) != flow.browser {
            return flow.go_back();
        }
        let granted = self.redeem(callback, flow.secrets(cookie)).await;
        match self.outcomes.count(granted) {
            Ok(grant) => {
                lock(&self.finished_flows).insert(flow.id.clone(), (), flow.expiry);
                flow.go_back()
                    .with_cookies(self.begin_session(visit, grant))
            }
            Err(error) => Answer {
                is_offence: matches!(error, LoginError::Denied(_) | LoginError::CodeRefused(_)),
                cause: Some(error.with_fix()),
                ..flow.failed(error.status(), error.for_visitor())
            },
        }
    }

    async fn redeem(&self, callback: Callback, secrets: FlowSecrets) -> Result<Grant, LoginError> {
        let is_ours = |issuer: &String| self.provider.is_issuer(issuer);
        if !callback.iss.iter().all(is_ours) {
            return Err(LoginError::OtherIssuer);
        }
        let code = callback.code.filter(|_| callback.error.is_none());
        let code = code.ok_or_else(|| LoginError::of_callback(callback.error.as_deref()))?;
        let redirect_uri = self.redirect_uri().ok_or(LoginError::OtherIssuer)?;
        self.provider.redeem(&redirect_uri, code, secrets).await
    }

    fn begin_session(&self, visit: &Visit, grant: Grant) -> Vec<HeaderValue> {
        let Grant {
            visitor,
            refresh,
            id_token,
        } = grant;
        tracing::info!("{:?} has logged in at {}", visitor.user(), visit.origin);
        // The clock of the replica that took the last logout may be ahead of ours.
        let last_logout = self.last_logout(&visitor.subject);
        let earliest = last_logout.map(|logout| logout + Duration::from_millis(1));
        let session = Session {
            visitor,
            began: self.clock.now().max(earliest.unwrap_or_default()),
            refresh,
        };
        let mut cookies = self.session_cookies(&session, visit);
        let hint = self.key.seal(&visit.context(HINT), &id_token);
        if hint.len() <= MAX_VALUE && self.provider.has_logout() {
            cookies.extend(visit.jar().set(Cookie::Hint, &hint, self.config.session));
        }
        cookies
    }
}

fn is_well_formed(cookie: &[u8]) -> bool {
    let is_base64 = |byte: &u8| byte.is_ascii_alphanumeric() || b"-_".contains(byte);
    cookie.len() == 43 && cookie.iter().all(is_base64)
}

/// A target that is too long loses its query, and then its path.
fn shorten(target: &str) -> &str {
    let path = target.split('?').next().unwrap_or_default();
    let mut choices = [target, path].into_iter();
    let fitting = choices.find(|choice| choice.starts_with('/') && choice.len() <= MAX_TARGET);
    fitting.unwrap_or("/")
}
