//! Who a request comes from, by its session or by its bearer token.

use http::HeaderValue;

use super::answer::Answer;
use super::provider::{Renewal, TokenError};
use super::service::Logins;
use super::session::Session;
use super::visit::Visit;
use crate::model::Visitor;

/// A client that ignores new cookies is led through the refreshes that it has missed.
const MAX_RENEWALS: usize = 256;

#[derive(Clone, Copy, PartialEq)]
pub enum Credential {
    Cookie,
    BearerToken,
}

pub struct Identified {
    pub visitor: Visitor,
    pub by: Credential,
    /// For the response, after a refresh.
    pub new_cookies: Vec<HeaderValue>,
}

impl Logins {
    /// `None` for a request that has neither. The session comes first, because an application may
    /// have bearer tokens of its own.
    pub async fn identify(&self, visit: &Visit<'_>) -> Result<Option<Identified>, Box<Answer>> {
        if let Some(identified) = self.by_session(visit).await {
            return Ok(Some(identified));
        }
        let Some(token) = visit.bearer_token() else {
            return Ok(None);
        };
        let visitor = self.by_bearer_token(token).await;
        Ok(Some(Identified {
            visitor: visitor.map_err(|error| refuse_token(visit, &error))?,
            by: Credential::BearerToken,
            new_cookies: Vec::new(),
        }))
    }

    /// A logout puts an ID token into a URL, so no token from before it may count.
    async fn by_bearer_token(&self, token: &str) -> Result<Visitor, TokenError> {
        let bearer = self.bearer_tokens.verify(token, self.clock.now()).await?;
        if self.last_logout(&bearer.visitor.subject) >= Some(bearer.issued) {
            return Err(TokenError::LoggedOut);
        }
        Ok(bearer.visitor)
    }

    async fn by_session(&self, visit: &Visit<'_>) -> Option<Identified> {
        let mut session = self.session(visit)?;
        let now = self.clock.now();
        let mut is_renewed = false;
        for _ in 0..MAX_RENEWALS {
            let Some(renewal) = self.refreshes.renewal(&session, now).await else {
                let new_cookies = is_renewed.then(|| self.session_cookies(&session, visit));
                return Some(Identified {
                    visitor: session.visitor,
                    by: Credential::Cookie,
                    new_cookies: new_cookies.unwrap_or_default(),
                });
            };
            let Renewal::Granted { visitor, refresh } = &*renewal else {
                // Otherwise its cookie would work again at the next outage of the provider.
                self.end_sessions(session.name(), session.began);
                return None;
            };
            session = Session {
                visitor: visitor.clone(),
                began: session.began,
                refresh: Some(refresh.clone()),
            };
            is_renewed = true;
        }
        None
    }
}

fn refuse_token(visit: &Visit, error: &TokenError) -> Answer {
    if let TokenError::Provider(error) = error {
        return Answer::unavailable(error.with_fix());
    }
    // A page whose session has ended goes on sending its application's own token.
    let is_from_browser = ["sec-fetch-site", "referer", "origin"]
        .iter()
        .any(|name| visit.header(name).is_some());
    Answer {
        challenge: Some("Bearer error=\"invalid_token\""),
        text: format!("The bearer token {error}."),
        is_offence: !is_from_browser
            && !matches!(error, TokenError::Expired | TokenError::LoggedOut),
        ..Answer::unauthorized()
    }
}
