//! What all replicas must know of logins: the redirect URI, and who has logged out.

use std::collections::BTreeMap;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::cluster::{Document, Record};
use crate::model::RedirectUri;

const MAX_LOGOUTS: usize = 20_000;

/// It is stored, so a new field needs `#[serde(default)]`.
#[derive(Default, Clone, PartialEq, Serialize, Deserialize)]
pub struct LoginRecord {
    /// The one that was chosen for lack of `GANGPLANK_OIDC_REDIRECT_URI`. It is registered with the
    /// provider, so it never changes.
    pub redirect_uri: Option<RedirectUri>,
    /// By subject, or by the name of one session. The sessions that began up to then have ended.
    pub logouts: BTreeMap<String, Timestamp>,
}

#[derive(Serialize, Deserialize)]
pub enum LoginChange {
    Choose(RedirectUri),
    LogOut {
        subject: String,
        at: Timestamp,
        /// Every session that began before this has expired.
        horizon: Timestamp,
    },
}

impl Record for LoginRecord {
    type Change = LoginChange;
    const DOCUMENT: Document = Document::LOGIN;

    fn apply(&mut self, change: &LoginChange) {
        match change {
            LoginChange::Choose(uri) => {
                self.redirect_uri.get_or_insert_with(|| uri.clone());
            }
            LoginChange::LogOut {
                subject,
                at,
                horizon,
            } => {
                let is_full = self.logouts.len() >= MAX_LOGOUTS;
                let oldest = self.logouts.values().min().copied().filter(|_| is_full);
                self.logouts
                    .retain(|_, time| *time > *horizon && Some(*time) != oldest);
                let latest = self.logouts.entry(subject.clone()).or_insert(*at);
                *latest = (*latest).max(*at);
            }
        }
    }
}
