//! Looks after one certificate for as long as it is wanted.

use std::sync::Arc;
use std::time::Duration;

use jiff::{SignedDuration, Timestamp};
use tokio::sync::watch;
use tokio::time::timeout;

use super::failure::{Cause, Failure};
use super::schedule::{self, History, Issued, Setback};
use super::{Issuing, blocking, order};
use crate::certs::{Facts, Holding};
use crate::model::{CertificateSpec, Diagnostic};

/// Sleeps are this short so that a clock that jumps, or a file that is deleted, is soon noticed.
const LOOK_EVERY: Duration = Duration::from_secs(60);
const AFTER_DISK_TROUBLE: SignedDuration = SignedDuration::from_secs(30);

struct Keeper {
    issuing: Arc<Issuing>,
    folder: String,
    /// Also kept here, so that back-off works while the disk does not.
    history: Option<History>,
}

/// What a look at the certificate came to.
struct Outcome {
    look_again: Timestamp,
    problem: Option<Diagnostic>,
}

pub async fn keep(issuing: Arc<Issuing>, mut wanted: watch::Receiver<CertificateSpec>) {
    let mut keeper = Keeper { issuing: issuing.clone(), folder: wanted.borrow().folder(), history: None };
    let source = format!("certificate {}", keeper.folder);
    'wanted: while wanted.has_changed().is_ok() {
        let spec = wanted.borrow_and_update().clone();
        // Boxed, so that the thousands of keepers that only sleep stay small.
        let outcome = Box::pin(keeper.look(&spec)).await.unwrap_or_else(|problem| Outcome {
            look_again: issuing.clock.now() + AFTER_DISK_TROUBLE,
            problem: Some(problem),
        });
        issuing.board.set(&source, Vec::from_iter(outcome.problem));
        let stamps = issuing.store.stamps(&spec);
        while let Ok(left) = Duration::try_from(outcome.look_again.duration_since(issuing.clock.now())) {
            if left.is_zero()
                || timeout(left.min(LOOK_EVERY), wanted.changed()).await.is_ok()
                || issuing.store.stamps(&spec) != stamps
            {
                continue 'wanted;
            }
        }
    }
    issuing.board.set(&source, Vec::new());
}

impl Keeper {
    async fn look(&mut self, spec: &CertificateSpec) -> Result<Outcome, Diagnostic> {
        let now = self.issuing.clock.now();
        let history = self.history(spec).await?;
        let facts = match self.holding(spec).await? {
            Holding::UsersOwn(path) => {
                let problem = format!(
                    "no certificate is ordered, because {} is your own and is never overwritten",
                    path.display()
                );
                let problem = Diagnostic::warning(
                    spec.name_list(),
                    problem,
                    "delete it to have one issued, or remove LETSENCRYPT_HOST",
                );
                return Ok(Outcome { look_again: Timestamp::MAX, problem: Some(problem) });
            }
            Holding::Managed { facts, .. } => Some(facts),
            Holding::Nothing => None,
        };
        let due = facts.as_ref().map_or(Timestamp::MIN, |facts| schedule::due_at(spec, facts, history.issued.as_ref()));
        if now < due {
            return Ok(Outcome { look_again: due, problem: None });
        }
        let setback = history.setback_for(spec);
        if let Some(setback) = setback.filter(|setback| setback.holds_back(now)) {
            let state = facts.map_or_else(
                || "has no certificate".into(),
                |facts| format!("keeps its certificate, which expires {}", facts.not_after),
            );
            let problem = format!("{state}: {}; the next try is at {:.0}", setback.problem, setback.retry_at);
            return Ok(Outcome {
                look_again: setback.retry_at,
                problem: Some(Diagnostic::error(spec.name_list(), problem, &setback.fix)),
            });
        }
        let store = self.issuing.store.clone();
        blocking(move || store.prove_writable()).await.map_err(|error| self.disk_trouble(spec, "written", &error))?;
        self.order(spec, facts.as_ref(), setback.map_or(0, |setback| setback.failures)).await;
        Box::pin(self.look(spec)).await
    }

    /// Also makes the hosts' links point at what it finds.
    async fn holding(&self, spec: &CertificateSpec) -> Result<Holding, Diagnostic> {
        let (store, wanted) = (self.issuing.store.clone(), spec.clone());
        let holding =
            blocking(move || store.holding(&wanted)).await.map_err(|error| self.disk_trouble(spec, "read", &error))?;
        if let Holding::Managed { folder, facts } = &holding {
            let (store, folder, mut covered) = (self.issuing.store.clone(), folder.clone(), spec.clone());
            // A name that has just been added must not be served a certificate that lacks it.
            covered.links.retain(|stem| {
                spec.names.iter().any(|name| name.host.as_str() == stem && facts.has_names(std::slice::from_ref(name)))
            });
            if blocking(move || store.link(&covered, &folder))
                .await
                .map_err(|error| self.disk_trouble(spec, "written", &error))?
            {
                self.issuing.stored.notify_one();
            }
        }
        Ok(holding)
    }

    async fn order(&mut self, spec: &CertificateSpec, current: Option<&Facts>, failures: u32) {
        let issuing = self.issuing.clone();
        let _turn = if failures == 0 { &issuing.first_tries } else { &issuing.retries }.acquire().await;
        // Noted beforehand, so that a proxy that crashes in mid-order does not order at every start.
        let interrupted = Failure::new(
            if failures == 0 { Cause::Local } else { Cause::Refused },
            "the last order was interrupted",
            "nothing to do",
        );
        self.note_failure(spec, failures + 1, interrupted).await;
        match self.obtain_and_save(spec, current).await {
            Ok(facts) => {
                tracing::info!(
                    "{}: new certificate from {}, valid until {}",
                    spec.name_list(),
                    spec.authority,
                    facts.not_after
                );
                let issued = Issued { fingerprint: facts.fingerprint.clone(), authority: spec.authority.to_string() };
                let is_usable = schedule::due_at(spec, &facts, None) > issuing.clock.now();
                self.remember(History { issued: Some(issued), setback: None }).await;
                if !is_usable {
                    let unfit = Failure::new(
                        Cause::Refused,
                        "the new certificate is already due, or lacks a name",
                        "check this machine's clock",
                    );
                    self.note_failure(spec, failures + 1, unfit).await;
                }
            }
            Err(failure) => self.note_failure(spec, failures + 1, failure).await,
        }
    }

    async fn obtain_and_save(&self, spec: &CertificateSpec, current: Option<&Facts>) -> Result<Facts, Failure> {
        let key_type = spec.key_type.or(current.and_then(|facts| facts.key_type)).unwrap_or_default();
        let bundle = order::obtain(&self.issuing, spec, key_type).await?;
        let (store, folder) = (self.issuing.store.clone(), self.folder.clone());
        let saved = blocking(move || store.save(&folder, &bundle).map(|()| bundle.facts)).await;
        self.issuing.stored.notify_one();
        saved.map_err(|error| Failure::local(error).after_ordering())
    }

    async fn note_failure(&mut self, spec: &CertificateSpec, failures: u32, failure: Failure) {
        let now = self.issuing.clock.now();
        let retry_at = now + schedule::back_off(failure.cause, failures, fastrand::f64());
        let setback = Setback {
            order: schedule::describe_order(spec),
            failures,
            failed_at: now,
            retry_at,
            problem: failure.problem,
            fix: failure.fix,
        };
        self.remember(History { setback: Some(setback), ..self.history.clone().unwrap_or_default() }).await;
    }

    async fn history(&mut self, spec: &CertificateSpec) -> Result<History, Diagnostic> {
        if self.history.is_none() {
            let (state, name) = (self.issuing.store.state.clone(), self.record_name());
            self.history = match blocking(move || state.read(&name)).await {
                Ok(history) => history,
                Err(error @ crate::disk::StateError::Newer { .. }) => {
                    return Err(Diagnostic::error(spec.name_list(), error.to_string(), "run the newer version again"));
                }
                // It holds nothing that is worth letting a certificate lapse for.
                Err(error) => {
                    tracing::warn!("{error}; its record of past orders starts afresh");
                    None
                }
            };
        }
        Ok(self.history.get_or_insert_default().clone())
    }

    async fn remember(&mut self, history: History) {
        self.history = Some(history.clone());
        let (state, name) = (self.issuing.store.state.clone(), self.record_name());
        if let Err(error) = blocking(move || state.write(&name, &history)).await {
            tracing::warn!("{error}; the back-off will not survive a restart");
        }
    }

    fn record_name(&self) -> String {
        format!("certificates/{}.json", self.folder)
    }

    fn disk_trouble(&self, spec: &CertificateSpec, action: &str, error: &std::io::Error) -> Diagnostic {
        let problem = format!(
            "no certificate is ordered, because {} cannot be {action} ({error})",
            self.issuing.store.root().display()
        );
        Diagnostic::error(
            spec.name_list(),
            problem,
            "mount the certificates volume without :ro, owned by the proxy's user and with free space",
        )
    }
}
