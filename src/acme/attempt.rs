//! One try at a certificate, and what is noted and announced about it.

use jiff::SignedDuration;

use super::failure::{Cause, Failure};
use super::history::{self, Issued, Setback};
use super::keeper::{Held, Keeper};
use super::webhook::{self, Event};
use super::{Job, Progress, hooks, order, schedule};
use crate::certs::{Bundle, Facts};
use crate::model::{Authority, CertificateSpec};

const ANNOUNCE_EVERY: SignedDuration = SignedDuration::from_hours(24);

impl Keeper {
    /// Orders, stores and announces a certificate, or notes why not.
    pub async fn attempt(
        &mut self,
        variant: &CertificateSpec,
        held: Option<&Held>,
        progress: &Progress,
    ) -> Result<Facts, Setback> {
        let issuing = self.issuing.clone();
        let job = Job { issuing: &issuing, spec: variant, progress };
        let mut before = self.history.setback_for(variant).cloned();
        let turn = issuing.queues.for_order(variant, before.is_some()).acquire().await;
        // Noted beforehand, so that a proxy that crashes in mid-order does not order at every start.
        let cause = if before.is_some() { Cause::Refused } else { Cause::Local };
        self.note_failure(
            variant,
            Failure::new(cause, "the last order was interrupted", "nothing to do"),
            before.as_ref(),
        )
        .await;

        if let Err(failure) = hooks::pre(job).await {
            return Err(self.note_and_announce(variant, failure, before.as_ref()).await);
        }
        let outcome = match self.order(job, held, &mut before).await {
            Ok(bundle) => self.store(variant, bundle).await,
            Err(failure) => Err(failure),
        };
        drop(turn);
        let outcome = match issuing.ties.metrics.orders.count(outcome) {
            Ok(held) => Ok(held),
            Err(failure) => Err(self.note_and_announce(variant, failure, before.as_ref()).await),
        };
        issuing.ties.cluster.share(&self.documents()).await;
        // Only now, because it may read the new files, or restart the proxy.
        hooks::post(job).await;
        let held = outcome?;
        hooks::deploy(job, &held).await;
        self.restart_containers();
        Ok(held.facts)
    }

    /// Where no challenge is set, HTTP-01 and TLS-ALPN-01 take turns. Only the first turn comes at once.
    async fn order(
        &mut self,
        job: Job<'_>,
        held: Option<&Held>,
        before: &mut Option<Setback>,
    ) -> Result<Bundle, Failure> {
        let failure = match order::obtain(job, held, &self.history).await {
            Err(failure)
                if job.spec.terms.challenge.is_none()
                    && (failure.is("connection")
                        || (self.history.prefer_alpn && !failure.failing_names.is_empty())) =>
            {
                failure
            }
            other => return other,
        };
        self.history.prefer_alpn ^= true;
        if before.as_ref().is_some_and(|before| before.refusals > 0) {
            return Err(failure);
        }
        *before = Some(self.note_failure(job.spec, failure.clone(), before.as_ref()).await);
        let second = order::obtain(job, held, &self.history).await;
        self.history.prefer_alpn &= second.is_ok();
        second.or(Err(failure))
    }

    async fn store(&mut self, variant: &CertificateSpec, bundle: Bundle) -> Result<Held, Failure> {
        self.company.own = Some(bundle.facts.fingerprint.clone());
        // It counts against the CA's limits whether or not it can be saved.
        self.history.add_issue(Issued {
            fingerprint: bundle.facts.fingerprint.clone(),
            names: history::name_set(variant),
            at: self.issuing.clock.now(),
            product: history::describe_product(&self.spec),
            directory: if let Authority::Acme { directory, .. } = &variant.authority {
                Some(directory.clone())
            } else {
                None
            },
            email: variant.email.clone(),
        });
        self.remember().await;
        if !bundle.facts.has_names(&variant.names) {
            return Err(Failure::new(
                Cause::Refused,
                "the CA left a name out of the certificate",
                "report this to the CA",
            ));
        }
        let held = Held { folder: self.spec.folder(), facts: bundle.facts.clone() };
        let folder = held.folder.clone();
        self.issuing
            .with_store(move |store| store.save(&folder, &bundle))
            .await
            .map_err(|error| Failure::local(error).after_ordering())?;

        // A certificate that lacks a name does not end the failure of the order that has it.
        let (order, is_whole) = (history::describe_order(variant), variant.names == self.spec.names);
        self.history.setbacks.retain(|setback| !is_whole && setback.order != order);
        self.remember().await;
        // The next look reports a link that cannot be made.
        let _ = self.link(&held).await;
        self.issuing.ties.stored.notify_one();

        let news = format!(
            "{}: new certificate from {}, valid until {}",
            variant.name_list(),
            variant.authority,
            held.facts.not_after
        );
        tracing::info!("{news}");
        webhook::announce(&self.issuing, Event::Issued, &held.facts.names, news);
        Ok(held)
    }

    async fn note_and_announce(
        &mut self,
        variant: &CertificateSpec,
        failure: Failure,
        before: Option<&Setback>,
    ) -> Setback {
        let now = self.issuing.clock.now();
        // What fails without some names would fail with them too.
        let whole = history::describe_order(&self.spec);
        for setback in self
            .history
            .setbacks
            .iter_mut()
            .filter(|setback| setback.order == whole && variant.names != self.spec.names)
        {
            setback.failing_names.extend(failure.failing_names.iter().cloned());
        }
        let mut setback = self.note_failure(variant, failure, before).await;
        let is_repeated = setback.refusals >= 2 || setback.failures >= 6;
        if is_repeated && setback.announced_at.is_none_or(|at| now.duration_since(at).abs() >= ANNOUNCE_EVERY) {
            let message = format!(
                "{}: ordering has failed {} times: {}; {}",
                variant.name_list(),
                setback.failures,
                setback.problem,
                setback.fix
            );
            webhook::announce(&self.issuing, Event::Failing, &Vec::from_iter(history::name_set(variant)), message);
            setback.announced_at = Some(now);
            self.history.add_setback(setback.clone());
            self.remember().await;
        }
        setback
    }

    async fn note_failure(&mut self, variant: &CertificateSpec, failure: Failure, before: Option<&Setback>) -> Setback {
        let (now, is_refusal) = (self.issuing.clock.now(), failure.cause == Cause::Refused);
        let (failures, refusals) = before.map_or((0, 0), |before| (before.failures, before.refusals));
        let (failures, refusals) = (failures.saturating_add(1), refusals.saturating_add(is_refusal.into()));
        let usual =
            now + schedule::back_off(failure.cause, if is_refusal { refusals } else { failures }, fastrand::f64());
        let setback = Setback {
            order: history::describe_order(variant),
            failures,
            refusals,
            failed_at: now,
            retry_at: failure
                .retry_after
                .map_or(usual, |imposed| imposed.max(usual).min(now + SignedDuration::from_hours(7 * 24))),
            imposed: failure.retry_after.is_some(),
            blames_ca: failure.blames_ca,
            problem: variant.terms.redact(&failure.problem),
            fix: failure.fix,
            // An outage says nothing of which names work.
            failing_names: before
                .filter(|_| failure.failing_names.is_empty())
                .map_or(failure.failing_names, |before| before.failing_names.clone()),
            announced_at: before.and_then(|before| before.announced_at),
        };
        self.history.add_setback(setback.clone());
        self.remember().await;
        setback
    }
}
