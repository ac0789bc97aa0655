//! One certificate's renewal: inspect the folder, assess it, and do what is due under a lease.

use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use jiff::{SignedDuration, Timestamp};
use tokio::sync::{Notify, watch};

use super::assessment::{Assessment, Due};
use super::attempt::Attempt;
use super::folder::{self, FolderError};
use super::history_file::HistoryFile;
use super::replicas::ReplicaState;
use super::schedule::{self, Next};
use super::{ari, lease_queue, takeover, wildcard};
use crate::acme::issuer::Issuer;
use crate::acme::job::{Job, Progress};
use crate::acme::notify::containers;
use crate::acme::services::queues::in_queue;
use crate::acme::state::history::{self, FailedOrder};
use crate::acme::state::status::Status;
use crate::acme::state::stored::StoredCertificate;
use crate::certs::{CertificateInfo, LocalCa, Store};
use crate::cluster::{LeaseError, LeaseGuard};
use crate::model::{CertificateSpec, Diagnostic};

const RETRY_AFTER_FOLDER_ERROR: SignedDuration = SignedDuration::from_secs(30);
const RETRY_LEASE_AFTER: SignedDuration = SignedDuration::from_secs(3);

pub struct Renewer {
    pub issuer: Arc<Issuer>,
    pub spec: CertificateSpec,
    pub history: HistoryFile,
    /// Notified when another replica's change has reached the folder.
    pub remote_changes: Arc<Notify>,
    /// Follows what is wanted. `None` for a certificate that no container asks for.
    latest: Option<watch::Receiver<CertificateSpec>>,
    replica: ReplicaState,
}

/// The outcome of a check.
pub struct Checked {
    pub next_check: Timestamp,
    /// `None` while a wildcard certificate serves the names.
    pub status: Option<Status>,
}

/// What the folder holds.
struct Inventory {
    stored: Option<StoredCertificate>,
    /// The same certificate, if it is of any use.
    usable: Option<CertificateInfo>,
}

/// Why the work that is due has not been begun.
enum Blocked {
    Lease(LeaseError),
    Folder(FolderError),
}

impl Renewer {
    pub fn for_wanted(issuer: Arc<Issuer>, wanted: &watch::Receiver<CertificateSpec>) -> Self {
        let spec = wanted.borrow().clone();
        Self {
            remote_changes: issuer.links.cluster.subscribe(&history::documents(&spec)),
            latest: Some(wanted.clone()),
            ..Self::new(issuer, spec)
        }
    }

    /// It is enough for one command on a certificate that no container asks for.
    pub fn new(issuer: Arc<Issuer>, spec: CertificateSpec) -> Self {
        Self {
            history: HistoryFile::new(spec.folder()),
            issuer,
            spec,
            remote_changes: Arc::default(),
            latest: None,
            replica: ReplicaState::default(),
        }
    }

    /// Does what is due, and says when to check again.
    pub async fn check(&mut self) -> Checked {
        crate::observe::panic_point("renewer");
        if let Some(next_check) = wildcard::covered_until(&self.issuer, &self.spec).await {
            return Checked {
                next_check,
                status: None,
            };
        }
        self.work_until_idle().await.unwrap_or_else(|error| {
            let assessment = self.assess(None);
            Checked {
                next_check: assessment.now + RETRY_AFTER_FOLDER_ERROR,
                status: Some(assessment.status(Some(error.diagnostic(&self.spec)))),
            }
        })
    }

    /// When it is granted, the folder has the other replicas' latest changes.
    pub async fn acquire_lease(&mut self, timeout: Duration) -> Result<LeaseGuard, LeaseError> {
        let documents = history::documents(&self.spec);
        let lease = self
            .issuer
            .links
            .cluster
            .acquire_lease(&documents, timeout)
            .await;
        if self.remote_changes.notified().now_or_never().is_some() {
            self.history.invalidate();
        }
        lease
    }

    /// `variant` may lack some of the wanted names, or be for the fallback CA.
    pub async fn order(
        &mut self,
        variant: &CertificateSpec,
        current: Option<&StoredCertificate>,
        progress: &Progress,
    ) -> Result<CertificateInfo, FailedOrder> {
        let failed = self.history.failed_order_for(variant);
        let job = Job {
            issuer: &self.issuer,
            spec: variant,
            full_spec: &self.spec,
            progress,
            current,
            is_from_this_ca: current
                .is_some_and(|current| self.history.is_from(&variant.authority, &current.info)),
            refusals: failed.map_or(0, |failed| failed.refusals),
            latest: self.latest.as_ref(),
        };
        Attempt::new(job, &mut self.history, &mut self.replica)
            .run()
            .await
    }

    async fn work_until_idle(&mut self) -> Result<Checked, FolderError> {
        loop {
            let inventory = self.take_inventory().await?;
            let assessment = self.assess(inventory.usable.as_ref());
            let due = assessment.due();
            if let Due::Nothing { until } = due {
                return Ok(self.report_idle(&assessment, inventory.stored, until).await);
            }
            match self.work_in_queue(due).await {
                Ok(()) => {}
                Err(Blocked::Folder(error)) => return Err(error),
                Err(Blocked::Lease(error)) => return Ok(self.report_no_lease(&inventory, error)),
            }
        }
    }

    async fn work_in_queue(&mut self, due: Due) -> Result<(), Blocked> {
        let issuer = self.issuer.clone();
        let is_shared = issuer.links.cluster.is_shared();
        let queues = is_shared.then_some(&issuer.lease_queues);
        let queue = lease_queue::choose(queues, due, &self.spec, &self.history);
        in_queue(queue, Box::pin(self.work_under_lease(due))).await
    }

    async fn work_under_lease(&mut self, due: Due) -> Result<(), Blocked> {
        let lease = match self.acquire_lease(Duration::ZERO).await {
            Ok(lease) => lease,
            // No certificate may lapse for want of the store.
            Err(LeaseError::Store(_)) if matches!(due, Due::Advice | Due::UrgentOrder) => {
                LeaseGuard::default()
            }
            Err(error) => return Err(Blocked::Lease(error)),
        };
        let outcome = lease.run(Box::pin(self.work())).await;
        outcome.map_err(Blocked::Folder)
    }

    /// Looks again, because another replica may just have done it, and then asks for advice or
    /// orders.
    async fn work(&mut self) -> Result<(), FolderError> {
        let Inventory { stored, usable } = self.take_inventory().await?;
        if stored.is_none()
            && takeover::from_traefik(&self.issuer, &self.spec, &self.history).await?
        {
            return Ok(());
        }
        let advice = ari::consult(&self.issuer, &self.spec, usable.as_ref(), &self.history).await;
        if advice.is_some() {
            self.history.advice = advice;
            self.history.save(&self.issuer).await;
        } else if let Next::Order(variant) = self.assess(usable.as_ref()).next() {
            folder::prove_writable(&self.issuer, &self.spec).await?;
            // A failure is in the history, from which it is reported.
            let _ = self
                .order(&variant, stored.as_ref(), &Progress::default())
                .await;
        }
        Ok(())
    }

    async fn take_inventory(&mut self) -> Result<Inventory, FolderError> {
        let issuer = &self.issuer;
        let stored = folder::inspect(issuer, &self.spec, &mut self.history).await?;
        let mut usable = stored.as_ref().map(|stored| stored.info.clone());
        usable.take_if(|info| schedule::is_postdated(info, &self.history, issuer.clock.now()));
        if issuer.links.cluster.is_shared() {
            let check_root = |store: &Store| {
                usable.filter(|info| !LocalCa::has_replaced_issuer_of(&store.state, info))
            };
            usable = issuer.with_store(check_root).await;
            self.replica
                .observe_settings(&self.spec, issuer.clock.now());
            if self.replica.observe_certificate(usable.as_ref()) {
                containers::restart(issuer, &self.spec);
            }
        }
        Ok(Inventory { stored, usable })
    }

    fn assess<'a>(&'a self, current: Option<&'a CertificateInfo>) -> Assessment<'a> {
        Assessment {
            spec: &self.spec,
            current,
            history: &self.history,
            replica: &self.replica,
            now: self.issuer.clock.now(),
        }
    }

    /// With the assessment that found nothing due: at a later time, advice that has fallen due
    /// meanwhile would get no timer.
    async fn report_idle(
        &self,
        assessment: &Assessment<'_>,
        stored: Option<StoredCertificate>,
        until: Timestamp,
    ) -> Checked {
        let mut status = assessment.status(assessment.problem(until));
        if let Some(stored) = stored {
            if status.problem.is_none() {
                let outcome = folder::set_ownership(&self.issuer, &self.spec, &stored).await;
                status.problem = outcome.err();
            }
            status.stored_in = Some(stored.folder);
        }
        Checked {
            next_check: assessment.next_check(until),
            status: Some(status),
        }
    }

    fn report_no_lease(&self, inventory: &Inventory, error: LeaseError) -> Checked {
        let assessment = self.assess(inventory.usable.as_ref());
        let problem = match error {
            LeaseError::Store(error) => Some(Diagnostic::error(
                self.spec.name_list(),
                format!(
                    "its certificate is due, but is not ordered yet, because the store {error}"
                ),
                error.fix(),
            )),
            LeaseError::Busy => {
                let failed = self.history.failed_order_for(&self.spec);
                failed.and_then(|failed| assessment.problem(failed.retry_at))
            }
        };
        Checked {
            next_check: assessment.now + RETRY_LEASE_AFTER,
            status: Some(assessment.status(problem)),
        }
    }
}
