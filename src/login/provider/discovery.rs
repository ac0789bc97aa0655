//! Follows the provider's metadata and keys. One task asks for them, so no number of requests can
//! make it ask more than once a second.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{Notify, watch};
use tokio::time::{Instant, sleep, timeout};

use super::error::ProviderError;
use super::metadata::Metadata;
use crate::clock::Clock;
use crate::config::OidcConfig;
use crate::observe::Diagnostics;
use crate::outbound::Client;

const CHECK_EVERY: Duration = Duration::from_secs(300);
const RETRY_EVERY: Duration = Duration::from_secs(10);
const MIN_INTERVAL: Duration = Duration::from_secs(1);
const MAX_WAIT: Duration = Duration::from_secs(5);

pub struct Provider {
    pub(super) config: OidcConfig,
    pub(super) http: Client,
    pub(super) clock: Clock,
    known: watch::Sender<Known>,
    is_wanted: Notify,
}

#[derive(Default)]
struct Known {
    /// It stays while the provider is away.
    metadata: Option<Arc<Metadata>>,
    /// Of the last attempt.
    failure: Option<ProviderError>,
    last_asked: Option<Instant>,
}

impl Provider {
    pub fn new(config: &OidcConfig, client: &Client, clock: Clock) -> Self {
        Self {
            http: client.for_service(&config.issuer),
            config: config.clone(),
            clock,
            known: watch::Sender::default(),
            is_wanted: Notify::new(),
        }
    }

    pub async fn follow(&self, open_diagnostics: &Diagnostics) -> Infallible {
        loop {
            let asked = Instant::now();
            let outcome = Metadata::fetch(&self.http, &self.config, self.clock).await;
            let failure = outcome.as_ref().err().cloned();
            let report = |failure: &ProviderError| failure.diagnostic(&self.config.issuer);
            open_diagnostics.set("provider", Vec::from_iter(failure.iter().map(report)));
            let pause = failure.as_ref().map_or(CHECK_EVERY, |_| RETRY_EVERY);
            self.known.send_modify(|known| {
                known.metadata = outcome.ok().map(Arc::new).or(known.metadata.take());
                known.failure = failure;
                known.last_asked = Some(asked);
            });
            sleep(MIN_INTERVAL).await;
            let _ = timeout(pause, self.is_wanted.notified()).await;
        }
    }

    pub fn is_up(&self) -> bool {
        let known = self.known.borrow();
        known.metadata.is_some() && known.failure.is_none()
    }

    /// Not while its first answer is still to come.
    pub fn is_away(&self) -> bool {
        self.known.borrow().failure.is_some()
    }

    pub fn is_issuer(&self, name: &str) -> bool {
        name.trim_end_matches('/') == self.config.issuer.trim_end_matches('/')
    }

    pub(super) fn last_metadata(&self) -> Option<Arc<Metadata>> {
        self.known.borrow().metadata.clone()
    }

    /// Fails while the provider is away.
    pub(super) async fn metadata(&self) -> Result<Arc<Metadata>, ProviderError> {
        let last_asked = self.known.borrow().last_asked;
        match last_asked {
            _ if self.is_up() => self.outcome(),
            None => self.outcome_since(None).await,
            Some(_) => self.fresh_metadata().await,
        }
    }

    /// As it is at this moment or later, for a token with a key that may be new.
    pub(super) async fn fresh_metadata(&self) -> Result<Arc<Metadata>, ProviderError> {
        let now = Instant::now();
        self.check_soon();
        self.outcome_since(Some(now)).await
    }

    pub(super) fn check_soon(&self) {
        self.is_wanted.notify_one();
    }

    async fn outcome_since(&self, since: Option<Instant>) -> Result<Arc<Metadata>, ProviderError> {
        let mut changes = self.known.subscribe();
        let is_answered = |known: &Known| known.last_asked.is_some() && known.last_asked >= since;
        let _ = timeout(MAX_WAIT, changes.wait_for(is_answered)).await;
        self.outcome()
    }

    fn outcome(&self) -> Result<Arc<Metadata>, ProviderError> {
        let known = self.known.borrow();
        match &known.failure {
            Some(failure) => Err(failure.clone()),
            None => known.metadata.clone().ok_or(ProviderError::NotAskedYet),
        }
    }
}
