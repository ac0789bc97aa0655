//! What a client gets in place of the page that it has asked for.

use http::{HeaderValue, StatusCode};

use crate::model::Visitor;

pub const LOGOUT_PATH: &str = "/.gangplank/logout";

/// Its texts are plain, and may have anything in them.
#[derive(Default)]
pub struct Answer {
    pub status: StatusCode,
    /// Without one, the page is named after its status.
    pub title: Option<&'static str>,
    pub text: String,
    /// A label, and where it leads.
    pub link: Option<(&'static str, String)>,
    pub location: Option<String>,
    /// For `WWW-Authenticate`.
    pub challenge: Option<&'static str>,
    pub cookies: Vec<HeaderValue>,
    /// For the operator's log, with its fix. A client has no say in it.
    pub cause: Option<String>,
    /// No honest client brings it about, so it counts towards a ban.
    pub is_offence: bool,
}

impl Answer {
    pub fn page(status: StatusCode, text: impl Into<String>) -> Self {
        Self {
            status,
            text: text.into(),
            ..Self::default()
        }
    }

    /// `status` is 302 or 303.
    pub fn redirect(status: StatusCode, location: String) -> Self {
        Self {
            location: Some(location),
            ..Self::page(status, "This page is at another address.")
        }
    }

    pub fn unauthorized() -> Self {
        Self {
            challenge: Some("Bearer"),
            ..Self::page(StatusCode::UNAUTHORIZED, "This page needs a login.")
        }
    }

    pub fn unavailable(cause: impl Into<String>) -> Self {
        let text = "Nobody can log in just now. Please try again in a moment.";
        Self::page(StatusCode::SERVICE_UNAVAILABLE, text).because(cause)
    }

    pub fn forbidden(visitor: &Visitor) -> Self {
        let known_as = match &visitor.email {
            Some(email) => email.clone(),
            None => format!("{}, without a verified e-mail address", visitor.user()),
        };
        let text = format!("You are logged in as {known_as}. This account may not open this page.");
        Self::page(StatusCode::FORBIDDEN, text).with_link("Log out", LOGOUT_PATH)
    }

    pub fn with_link(mut self, label: &'static str, target: impl Into<String>) -> Self {
        self.link = Some((label, target.into()));
        self
    }

    pub fn with_cookies(mut self, cookies: impl IntoIterator<Item = HeaderValue>) -> Self {
        self.cookies.extend(cookies);
        self
    }

    pub fn because(mut self, cause: impl Into<String>) -> Self {
        self.cause = Some(cause.into());
        self
    }
}
