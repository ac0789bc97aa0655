//! What a request has proved about its visitor. It holds however often the request waits or is
//! retried.

use http::{HeaderName, HeaderValue};

use super::routing::variables::Values;
use crate::login::{Identified, LoginCookies};
use crate::model::Authorizer;

#[derive(Default)]
pub struct Authorization {
    is_password_verified: bool,
    grants: Vec<Grant>,
    /// They have been taken out of the request.
    login_cookies: LoginCookies,
    login: Option<Box<Login>>,
    has_failed_login: bool,
    /// A guard has answered 401, whatever an `error_page` makes of that.
    was_challenged: bool,
}

/// A visitor whom the provider of logins has vouched for.
pub struct Login {
    pub identified: Identified,
    pub identity: Vec<(HeaderName, HeaderValue)>,
}

/// An authorizer's consent.
pub struct Grant {
    pub authorizer: Authorizer,
    /// A snippet's variables, by which its subrequest may decide.
    pub asked_with: Values,
    /// The variables as the subrequest has left them.
    pub values: Values,
    /// The service may have refreshed its session.
    pub cookies: Vec<HeaderValue>,
    pub identity: Vec<(HeaderName, HeaderValue)>,
}

impl Authorization {
    pub fn is_password_verified(&self) -> bool {
        self.is_password_verified
    }

    pub fn mark_password_verified(&mut self) {
        self.is_password_verified = true;
    }

    pub fn grants(&self) -> &[Grant] {
        &self.grants
    }

    pub fn add_grant(&mut self, grant: Grant) {
        self.grants.push(grant);
    }

    pub fn login_cookies(&self) -> &LoginCookies {
        &self.login_cookies
    }

    pub fn keep_login_cookies(&mut self, cookies: LoginCookies) {
        self.login_cookies = cookies;
    }

    pub fn login(&self) -> Option<&Identified> {
        Some(&self.login.as_ref()?.identified)
    }

    pub fn log_in(&mut self, login: Login) {
        self.login = Some(login.into());
    }

    pub fn has_failed_login(&self) -> bool {
        self.has_failed_login
    }

    pub fn was_challenged(&self) -> bool {
        self.was_challenged
    }

    pub fn mark_challenged(&mut self) {
        self.was_challenged = true;
    }

    pub fn mark_failed_login(&mut self) {
        self.has_failed_login = true;
    }

    /// What a login and forward-auth services have said of the visitor.
    pub fn identity(&self) -> impl Iterator<Item = &(HeaderName, HeaderValue)> {
        let of_login = self.login.iter().flat_map(|login| &login.identity);
        of_login.chain(self.grants.iter().flat_map(|grant| &grant.identity))
    }
}
