//! How a site as a whole is served: its schemes and redirects.

use http::{HeaderValue, StatusCode};

#[derive(Debug, Clone, PartialEq)]
pub struct Policy {
    /// With the effect of a missing certificate already applied.
    pub https_method: HttpsMethod,
    /// The port that HTTPS redirects point to.
    pub https_port: u16,
    /// Those that a snippet's `listen` has added, where plain HTTP is not redirected.
    pub own_ports: Vec<u16>,
    pub non_get_redirect: StatusCode,
    pub hsts: Option<HeaderValue>,
    pub alt_svc: Option<HeaderValue>,
    pub webroot: Webroot,
}

/// When challenge files in the web root are served.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Webroot {
    Always,
    InPlaceOfRedirect,
    Never,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum HttpsMethod {
    Redirect,
    NoRedirect,
    NoHttp,
    NoHttps,
}

impl HttpsMethod {
    /// As in `HTTPS_METHOD`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Redirect => "redirect",
            Self::NoRedirect => "noredirect",
            Self::NoHttp => "nohttp",
            Self::NoHttps => "nohttps",
        }
    }
}
