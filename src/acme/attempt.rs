//! One try at a certificate, and what is noted and announced about it.

use jiff::SignedDuration;

use super::failure::{Cause, Failure};
use super::history::{self, Issued, Setback};
use super::keeper::{Held, Keeper};
use super::webhook::{self, Event};
use super::{Job, Progress, hooks, order, schedule};
use crate::certs::Facts;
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
        let before = self.history.setback_for(variant).cloned();
        let mut failures = before.as_ref().map_or(0, |setback| setback.failures) + 1;
        let turn = if failures == 1 { &issuing.first_tries } else { &issuing.retries }.acquire().await;
        // Noted beforehand, so that a proxy that crashes in mid-order does not order at every start.
        let interrupted = Failure::new(
            if failures == 1 { Cause::Local } else { Cause::Refused },
            "the last order was interrupted",
            "nothing to do",
        );
        self.note_failure(variant, failures, interrupted, before.as_ref()).await;

        let job = Job { issuing: &issuing, spec: variant, progress };
        let mut outcome = order::obtain(job, held, &self.history).await;
        if let Err(failure) = &outcome
            && variant.terms.challenge.is_none()
            && !failure.failing_names.is_empty()
            && (self.history.prefer_alpn || failure.is("connection"))
        {
            // The two challenges take turns. Only the first turn comes at once, and it counts as a failure.
            self.history.prefer_alpn ^= true;
            if failures == 1 {
                failures += 1;
                let second = order::obtain(job, held, &self.history).await;
                self.history.prefer_alpn &= second.is_ok();
                outcome = second.or(outcome);
            }
        }
        drop(turn);
        let folder = self.spec.folder();
        let saved = match outcome {
            Ok(bundle) => issuing
                .with_store(move |store| store.save(&folder, &bundle).map(|()| bundle.facts))
                .await
                .map_err(|error| Failure::local(error).after_ordering()),
            Err(failure) => Err(failure),
        };
        match saved {
            Ok(facts) => Ok(self.take_into_use(variant, facts, progress).await),
            Err(failure) => Err(self.note_and_announce(variant, failures, failure, before.as_ref()).await),
        }
    }

    async fn take_into_use(&mut self, variant: &CertificateSpec, facts: Facts, progress: &Progress) -> Facts {
        // A certificate that lacks a name does not end the failure of the order that has it.
        let (order, is_whole) = (history::describe_order(variant), variant.names == self.spec.names);
        self.history.setbacks.retain(|setback| !is_whole && setback.order != order);
        self.history.add_issue(Issued {
            fingerprint: facts.fingerprint.clone(),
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
        if !facts.has_names(&variant.names) {
            self.note_failure(
                variant,
                8,
                Failure::new(Cause::Refused, "the CA left a name out of the certificate", "report this to the CA"),
                None,
            )
            .await;
        }
        self.remember().await;
        let held = Held { folder: self.spec.folder(), facts };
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
        hooks::deploy(self.job(progress), &held).await;
        for container in &self.spec.restart {
            let _ = self.issuing.ties.restarts.send(container.clone());
        }
        held.facts
    }

    async fn note_and_announce(
        &mut self,
        variant: &CertificateSpec,
        failures: u32,
        failure: Failure,
        before: Option<&Setback>,
    ) -> Setback {
        let now = self.issuing.clock.now();
        let is_repeated = failures >= if failure.cause == Cause::Refused { 2 } else { 6 };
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
        let mut setback = self.note_failure(variant, failures, failure, before).await;
        if is_repeated && setback.announced_at.is_none_or(|at| now.duration_since(at).abs() >= ANNOUNCE_EVERY) {
            let message = format!(
                "{}: ordering has failed {failures} times: {}; {}",
                variant.name_list(),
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

    async fn note_failure(
        &mut self,
        variant: &CertificateSpec,
        failures: u32,
        failure: Failure,
        before: Option<&Setback>,
    ) -> Setback {
        let now = self.issuing.clock.now();
        let usual = now + schedule::back_off(failure.cause, failures, fastrand::f64());
        let setback = Setback {
            order: history::describe_order(variant),
            failures,
            failed_at: now,
            retry_at: failure
                .retry_after
                .map_or(usual, |imposed| imposed.max(usual).min(now + SignedDuration::from_hours(7 * 24))),
            imposed: failure.retry_after.is_some(),
            blames_ca: failure.blames_ca(),
            problem: variant.terms.redact(&failure.problem),
            fix: failure.fix,
            failing_names: failure.failing_names,
            announced_at: before.and_then(|before| before.announced_at),
        };
        self.history.add_setback(setback.clone());
        self.remember().await;
        setback
    }
}
