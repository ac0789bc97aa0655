//! Refreshes sessions. Providers take a refresh token once, and end the session if it comes again.
//! So all the requests that have the same cookie, on any replica, share one outcome.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use jiff::Timestamp;
use tokio::sync::watch;
use tokio::time::timeout;

use super::key::digest;
use super::provider::{Provider, Refresh, Renewal};
use super::session::Session;
use crate::cluster::Cluster;
use crate::lock::lock;
use crate::recent::Recent;

const MAX_KEPT: usize = 2048;
/// The response with the new cookie may be lost, and the browser come back with the old one.
const KEEP_FOR: Duration = Duration::from_secs(3600);
const RETRY_AFTER: Duration = Duration::from_secs(30);
/// Then the request goes on with the session that it has.
const MAX_WAIT: Duration = Duration::from_secs(3);

#[derive(Clone)]
enum Progress {
    Asking(Timestamp),
    Done(Arc<Renewal>),
    /// The provider has said neither yes nor no, at this time.
    Unanswered(Timestamp),
}

pub struct Refreshes {
    provider: Arc<Provider>,
    cluster: Cluster,
    by_token: Mutex<Recent<String, watch::Receiver<Progress>>>,
}

impl Refreshes {
    pub fn new(provider: Arc<Provider>, cluster: Cluster) -> Self {
        Self {
            provider,
            cluster,
            by_token: Mutex::new(Recent::new(MAX_KEPT)),
        }
    }

    /// `None` where none is due, or while the provider is away.
    pub async fn renewal(&self, session: &Session, now: Timestamp) -> Option<Arc<Renewal>> {
        let refresh = session
            .refresh
            .as_ref()
            .filter(|refresh| refresh.due <= now)?;
        let mut progress = self.join_or_begin(session, refresh, now)?;
        let waited = match *progress.borrow() {
            Progress::Asking(since) => now.duration_since(since).unsigned_abs(),
            _ => Duration::ZERO,
        };
        let has_ended = |progress: &Progress| !matches!(progress, Progress::Asking(_));
        let ended = timeout(
            MAX_WAIT.saturating_sub(waited),
            progress.wait_for(has_ended),
        )
        .await;
        match &*ended.ok()?.ok()? {
            Progress::Done(renewal) => Some(renewal.clone()),
            Progress::Asking(_) | Progress::Unanswered(_) => None,
        }
    }

    fn join_or_begin(
        &self,
        session: &Session,
        refresh: &Refresh,
        now: Timestamp,
    ) -> Option<watch::Receiver<Progress>> {
        let name = digest(&[refresh.token.as_bytes(), refresh.due.to_string().as_bytes()]);
        let mut by_token = lock(&self.by_token);
        if let Some((progress, _)) = by_token.get(&name, now)
            && !matches!(*progress.borrow(), Progress::Unanswered(at) if at + RETRY_AFTER <= now)
        {
            return Some(progress.clone());
        }
        if self.provider.is_away() {
            return None;
        }
        let (sender, progress) = watch::channel(Progress::Asking(now));
        by_token.insert(name.clone(), progress.clone(), now + KEEP_FOR);
        let provider = self.provider.clone();
        let cluster = self.cluster.clone();
        let visitor = session.visitor.clone();
        let refresh = refresh.clone();
        // In a task of its own, because a client that hangs up must not lose the new token.
        tokio::task::spawn_local(async move {
            let ask =
                async { serde_json::to_vec(&provider.refresh(&visitor, &refresh).await?).ok() };
            let encoded = cluster
                .once(&format!("refresh {name}"), KEEP_FOR, ask)
                .await;
            let renewal = encoded.and_then(|encoded| serde_json::from_slice(&encoded).ok());
            sender.send_replace(renewal.map_or(Progress::Unanswered(now), Progress::Done));
        });
        Some(progress)
    }
}
