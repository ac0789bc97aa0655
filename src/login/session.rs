//! A session, and how it is kept in cookies.

use std::time::Duration;

use http::HeaderValue;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::cookies::{Cookie, MAX_VALUE};
use super::key::Key;
use super::provider::Refresh;
use super::visit::Visit;
use crate::model::Visitor;

/// Servers in front of us often take no more than 16 KiB of headers.
const MAX_COOKIES: usize = 3;
const PURPOSE: &str = "session";

/// It is kept in cookies, so a new field needs `#[serde(default)]`.
#[derive(Clone, Serialize, Deserialize)]
pub struct Session {
    pub visitor: Visitor,
    pub began: Timestamp,
    pub refresh: Option<Refresh>,
}

impl Session {
    /// Among those who have logged out, it stands for this session alone.
    pub fn name(&self) -> String {
        format!("{}\n{}", self.visitor.subject, self.began)
    }

    /// It may have ended.
    pub fn sent_with(visit: &Visit, key: &Key) -> Option<Self> {
        let parts = (0..MAX_COOKIES).map_while(|number| visit.cookie(Cookie::Session(number)));
        let sealed = Vec::from_iter(parts).concat();
        // A browser may have kept the tail of a longer session.
        let end = sealed.iter().position(|byte| *byte == b'.')?;
        key.unseal(&visit.context(PURPOSE), &sealed[..end])
    }

    /// One that is too long loses the groups that no rule names, and then its refresh token.
    pub fn cookies(&self, visit: &Visit, key: &Key, lifetime: Duration) -> Vec<HeaderValue> {
        let seal = |session: &Self| key.seal(&visit.context(PURPOSE), session) + ".";
        let is_too_long = |sealed: &String| sealed.len() > MAX_COOKIES * MAX_VALUE;
        let mut kept = self.clone();
        let mut sealed = seal(&kept);
        if is_too_long(&sealed) {
            let is_named = |group: &String| visit.rules.iter().any(|rule| rule.names_group(group));
            kept.visitor.groups.retain(is_named);
            sealed = seal(&kept);
            tracing::warn!(
                "{:?} has more groups than fit into cookies, so {} is told only of those in its \
                 VIRTUAL_LOGIN; have the provider send fewer",
                self.visitor.user(),
                visit.origin.host
            );
        }
        if is_too_long(&sealed) {
            kept.refresh = None;
            sealed = seal(&kept);
        }
        let mut parts = sealed.as_bytes().chunks(MAX_VALUE);
        let jar = visit.jar();
        let cookies =
            (0..MAX_COOKIES)
                .map(Cookie::Session)
                .filter_map(|cookie| match parts.next() {
                    Some(part) => jar.set(cookie, str::from_utf8(part).ok()?, lifetime),
                    None => visit.cookie(cookie).and_then(|_| jar.delete(cookie)),
                });
        cookies.collect()
    }

    pub fn deleting_cookies(visit: &Visit) -> Vec<HeaderValue> {
        let all = (0..MAX_COOKIES).map(Cookie::Session).chain([Cookie::Hint]);
        let sent = all.filter(|cookie| visit.cookie(*cookie).is_some());
        sent.filter_map(|cookie| visit.jar().delete(cookie))
            .collect()
    }
}
