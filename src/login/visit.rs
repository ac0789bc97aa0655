//! A request, as far as a login cares.

use http::header::{ACCEPT, AUTHORIZATION, UPGRADE};
use http::request::Parts;
use serde::{Deserialize, Serialize};

use super::cookies::{Cookie, Jar, LoginCookies};
use crate::model::{LoginRule, Origin};

/// What a session opens.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum Realm {
    /// By its host pattern.
    Site(String),
    StatusPage,
}

pub struct Visit<'a> {
    pub realm: Realm,
    /// Where the client says that it is.
    pub origin: Origin,
    pub head: &'a Parts,
    pub cookies: &'a LoginCookies,
    /// All the logins of the realm.
    pub rules: &'a [LoginRule],
}

impl Visit<'_> {
    pub(super) fn jar(&self) -> Jar {
        Jar {
            is_https: self.origin.is_https,
            is_status_page: self.realm == Realm::StatusPage,
        }
    }

    pub(super) fn cookie(&self, cookie: Cookie) -> Option<&[u8]> {
        self.cookies.get(self.jar(), cookie)
    }

    /// A cookie opens only under the same text, and so only for its own host and realm.
    pub(super) fn context(&self, purpose: &str) -> String {
        let Origin { is_https, host, .. } = &self.origin;
        match &self.realm {
            Realm::Site(pattern) => format!("{purpose} {is_https} {host} site {pattern}"),
            Realm::StatusPage => format!("{purpose} {is_https} {host} status page"),
        }
    }

    pub(super) fn header(&self, name: &str) -> Option<&str> {
        self.head.headers.get(name)?.to_str().ok()
    }

    pub(super) fn bearer_token(&self) -> Option<&str> {
        let (scheme, token) = self.header(AUTHORIZATION.as_str())?.split_once(' ')?;
        scheme.eq_ignore_ascii_case("bearer").then(|| token.trim())
    }

    /// Whether a browser is opening a page, and so can be sent elsewhere to log in. Over plain HTTP
    /// browsers do not say so.
    pub(super) fn is_navigation(&self) -> bool {
        if self.head.headers.contains_key(UPGRADE) {
            return false;
        }
        match self.header("sec-fetch-mode") {
            Some(mode) => mode == "navigate",
            None => {
                let accepted = self.header(ACCEPT.as_str()).unwrap_or_default();
                accepted.contains("text/html")
                    && self.header("x-requested-with") != Some("XMLHttpRequest")
            }
        }
    }
}
