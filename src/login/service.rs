//! All that logins keep while the proxy runs.

use std::convert::Infallible;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use http::HeaderValue;
use jiff::Timestamp;

use super::bearer::BearerTokens;
use super::key::Key;
use super::provider::Provider;
use super::record::{LoginChange, LoginRecord};
use super::refresh::Refreshes;
use super::session::Session;
use super::visit::Visit;
use crate::clock::Clock;
use crate::cluster::{Cluster, SharedRecord};
use crate::config::{OidcConfig, StoreConfig};
use crate::disk::StateFolder;
use crate::model::{Diagnostic, RedirectUri};
use crate::observe::{Diagnostics, Outcomes};
use crate::outbound::Client;
use crate::recent::Recent;

const MAX_FINISHED_FLOWS: usize = 20_000;

pub struct Logins {
    pub config: OidcConfig,
    /// Of the browsers that have come back from the provider.
    pub outcomes: Outcomes,
    pub(super) provider: Arc<Provider>,
    pub(super) key: Key,
    pub(super) record: SharedRecord<LoginRecord>,
    pub(super) refreshes: Refreshes,
    pub(super) bearer_tokens: BearerTokens,
    /// By their ids, so that none is finished twice.
    pub(super) finished_flows: Mutex<Recent<String, ()>>,
    pub(super) clock: Clock,
    key_problem: Option<Diagnostic>,
}

impl Logins {
    pub fn open(
        config: &OidcConfig,
        store: Option<&StoreConfig>,
        client: &Client,
        folder: &StateFolder,
        cluster: &Cluster,
    ) -> Self {
        let clock = Clock::new();
        let provider = Arc::new(Provider::new(config, client, clock));
        let (key, key_problem) = Key::open(config, store, folder);
        Self {
            config: config.clone(),
            outcomes: Outcomes::default(),
            refreshes: Refreshes::new(provider.clone(), cluster.clone()),
            bearer_tokens: BearerTokens::new(provider.clone()),
            provider,
            key,
            record: SharedRecord::open(folder, cluster),
            finished_flows: Mutex::new(Recent::new(MAX_FINISHED_FLOWS)),
            clock,
            key_problem,
        }
    }

    pub async fn run(&self, open_diagnostics: &Diagnostics) -> Infallible {
        open_diagnostics.set("login key", Vec::from_iter(self.key_problem.clone()));
        tokio::select! {
            never = self.provider.follow(open_diagnostics) => never,
            never = self.record.keep("login", open_diagnostics) => never,
            never = self.announce_redirect_uri() => never,
        }
    }

    async fn announce_redirect_uri(&self) -> Infallible {
        loop {
            let uri = self.redirect_uri();
            if let Some(uri) = &uri {
                tracing::info!("the provider of logins must have {uri} as a redirect URI");
            }
            self.redirect_uri_changed(uri).await;
        }
    }

    pub fn is_provider_up(&self) -> bool {
        self.provider.is_up()
    }

    /// For `doctor`. It asks the provider anew.
    pub async fn examine(&self) -> Vec<Diagnostic> {
        self.provider.examine(self.redirect_uri().as_ref()).await
    }

    /// `None` until some site needs one.
    pub fn redirect_uri(&self) -> Option<RedirectUri> {
        let chosen = || self.record.get().redirect_uri.clone();
        self.config.redirect_uri.clone().or_else(chosen)
    }

    /// Does nothing once there is one.
    pub fn choose_redirect_uri(&self, uri: &RedirectUri) {
        if self.redirect_uri().is_none() {
            self.record.change(LoginChange::Choose(uri.clone()));
        }
    }

    /// Returns when it is another than `known`, as after another replica's choice.
    pub async fn redirect_uri_changed(&self, known: Option<RedirectUri>) {
        let mut changes = self.record.subscribe();
        while self.redirect_uri() == known {
            let _ = changes.changed().await;
        }
    }

    /// The request's session, unless it has expired or its user has logged out.
    pub(super) fn session(&self, visit: &Visit) -> Option<Session> {
        let session = Session::sent_with(visit, &self.key)?;
        let is_logged_out = self.last_logout(&session.visitor.subject) >= Some(session.began)
            || self.last_logout(&session.name()).is_some();
        (!is_logged_out && !self.time_left(&session).is_zero()).then_some(session)
    }

    pub(super) fn session_cookies(&self, session: &Session, visit: &Visit) -> Vec<HeaderValue> {
        // Rounded up, because a cookie's lifetime is in whole seconds.
        let lifetime = self.time_left(session) + Duration::from_millis(999);
        session.cookies(visit, &self.key, lifetime)
    }

    /// Those of this subject that began up to then.
    pub(super) fn end_sessions(&self, subject: String, at: Timestamp) {
        let horizon = self.clock.now() - self.config.session;
        self.record.change(LoginChange::LogOut {
            subject,
            at,
            horizon,
        });
    }

    pub(super) fn last_logout(&self, subject: &str) -> Option<Timestamp> {
        self.record.get().logouts.get(subject).copied()
    }

    fn time_left(&self, session: &Session) -> Duration {
        let end = session.began + self.config.session;
        let left = end.duration_since(self.clock.now());
        left.try_into().unwrap_or_default()
    }
}
