//! Keeps CrowdSec's list current, and keeps it while CrowdSec is away, also over a restart.

use std::convert::Infallible;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use tokio::sync::watch;
use tokio::task::spawn_blocking;
use tokio::time::{Instant, sleep};

use super::stream::{self, Decision, StreamError, Update};
use crate::bans::range_table::RangeTable;
use crate::clock::Clock;
use crate::config::CrowdSecConfig;
use crate::disk::StateFolder;
use crate::model::Diagnostic;
use crate::observe::Diagnostics;
use crate::outbound::Client;

const RECORD: &str = "crowdsec.json";
const POLL_EVERY: Duration = Duration::from_secs(5);
const WHOLE_LIST_EVERY: Duration = Duration::from_secs(3600);
/// CrowdSec tells a key of each change once, so replicas that share one each miss some.
const WHOLE_LIST_AMONG_REPLICAS: Duration = Duration::from_secs(30);
/// A list of 100,000 is written every five minutes at most, and a short one at each change.
const SAVE_PAUSE_PER_ENTRY: Duration = Duration::from_millis(3);

/// It is stored, so a new field needs `#[serde(default)]`.
#[derive(Default, Clone, Serialize, Deserialize)]
pub struct Decisions {
    pub bans: RangeTable,
    /// There have been others than bans of addresses, since the last whole list.
    #[serde(skip)]
    has_unenforced: bool,
}

impl Decisions {
    fn apply(&mut self, update: Update, now: Timestamp) {
        let deleted = update.deleted.into_iter().flatten();
        self.bans
            .remove(deleted.filter_map(|decision| Some(decision.ban()?.0)));
        let new = update.new.unwrap_or_default();
        self.has_unenforced |= new.contains(&Decision::Other);
        let bans = new.iter().filter_map(Decision::ban);
        self.bans
            .extend(bans.map(|(range, length)| (range, Some(now + length))));
    }
}

pub struct Bouncer {
    config: CrowdSecConfig,
    client: Client,
    folder: StateFolder,
    whole_list_every: Duration,
    pub decisions: watch::Sender<Arc<Decisions>>,
    is_up: AtomicBool,
}

impl Bouncer {
    pub fn new(
        config: &CrowdSecConfig,
        client: &Client,
        folder: &StateFolder,
        has_replicas: bool,
    ) -> Self {
        // It is only a copy, and the next reply replaces one that cannot be read.
        let last: Decisions = folder.read_or_default(RECORD).unwrap_or_default();
        Self {
            config: config.clone(),
            client: client.for_service(&config.url),
            folder: folder.clone(),
            whole_list_every: if has_replicas {
                WHOLE_LIST_AMONG_REPLICAS
            } else {
                WHOLE_LIST_EVERY
            },
            decisions: watch::Sender::new(last.into()),
            is_up: false.into(),
        }
    }

    pub fn is_up(&self) -> bool {
        self.is_up.load(Relaxed)
    }

    pub async fn run(&self, clock: Clock, open_diagnostics: &Diagnostics) -> Infallible {
        tokio::select! {
            never = self.poll(clock, open_diagnostics) => never,
            never = self.save_changes(open_diagnostics) => never,
        }
    }

    async fn poll(&self, clock: Clock, open_diagnostics: &Diagnostics) -> Infallible {
        let mut last_whole: Option<Instant> = None;
        let mut was_empty = false;
        loop {
            let is_whole = last_whole.is_none_or(|last| last.elapsed() >= self.whole_list_every);
            let failure = match stream::pull(&self.client, &self.config, is_whole).await {
                // Some versions answer so when their database fails, so it must be said twice.
                Ok(update) if is_whole && !has_any(&update.new) && !was_empty => {
                    was_empty = true;
                    None
                }
                Ok(update) => {
                    was_empty &= !has_any(&update.new);
                    self.take(update, is_whole, clock.now());
                    last_whole = last_whole.filter(|_| !is_whole).or(Some(Instant::now()));
                    None
                }
                // A reply that is lost may have had changes, which CrowdSec does not repeat.
                Err(error) => {
                    last_whole = None;
                    Some(error)
                }
            };
            self.is_up.store(failure.is_none(), Relaxed);
            open_diagnostics.set("crowdsec", self.problems(failure));
            sleep(POLL_EVERY).await;
        }
    }

    fn take(&self, update: Update, is_whole: bool, now: Timestamp) {
        if !is_whole && !has_any(&update.new) && !has_any(&update.deleted) {
            return;
        }
        self.decisions.send_modify(|decisions| {
            if is_whole {
                *decisions = Arc::default();
            }
            Arc::make_mut(decisions).apply(update, now);
        });
    }

    fn problems(&self, failure: Option<StreamError>) -> Vec<Diagnostic> {
        let away = failure.map(|error| {
            let problem = format!("{error}, so its last list stays in use");
            Diagnostic::error("CrowdSec", problem, error.fix())
        });
        let unenforced = self.decisions.borrow().has_unenforced.then(|| {
            Diagnostic::warning(
                "CrowdSec",
                "has decisions that are no bans of addresses, such as captchas, and Gangplank does \
                 not enforce those",
                "use \"type: ban\" in its profiles.yaml",
            )
        });
        away.into_iter().chain(unenforced).collect()
    }

    async fn save_changes(&self, open_diagnostics: &Diagnostics) -> Infallible {
        let mut changes = self.decisions.subscribe();
        loop {
            let _ = changes.changed().await;
            let decisions = changes.borrow_and_update().clone();
            let entries = u32::try_from(decisions.bans.len()).unwrap_or(u32::MAX);
            let folder = self.folder.clone();
            let written = spawn_blocking(move || folder.write(RECORD, &*decisions)).await;
            let problem = written.ok().and_then(Result::err).map(|error| {
                let problem = format!("its list cannot be kept for the next start ({error})");
                Diagnostic::warning("CrowdSec", problem, "make the certificates volume writable")
            });
            open_diagnostics.set(RECORD, Vec::from_iter(problem));
            sleep(SAVE_PAUSE_PER_ENTRY * entries).await;
        }
    }
}

fn has_any(list: &Option<Vec<Decision>>) -> bool {
    list.as_ref().is_some_and(|list| !list.is_empty())
}
