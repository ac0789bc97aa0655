//! What is shown of each wanted certificate: to `certs list`, to the log, and to other renewers.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard};

use jiff::Timestamp;

use crate::lock::lock;
use crate::model::{CertificateSpec, Diagnostic};
use crate::observe::Diagnostics;

#[derive(Clone, Default)]
pub struct Status {
    pub names: Vec<String>,
    pub fingerprint: Option<String>,
    pub renew_at: Option<Timestamp>,
    pub problem: Option<Diagnostic>,
    /// The folder that has it.
    pub stored_in: Option<String>,
}

pub struct Statuses {
    by_folder: Mutex<BTreeMap<String, Status>>,
    open_diagnostics: Arc<Diagnostics>,
}

impl Statuses {
    pub fn new(open_diagnostics: Arc<Diagnostics>) -> Self {
        Self {
            by_folder: Mutex::default(),
            open_diagnostics,
        }
    }

    pub fn get(&self, folder: &str) -> Option<Status> {
        self.lock().get(folder).cloned()
    }

    pub fn all(&self) -> Vec<Status> {
        self.lock().values().cloned().collect()
    }

    pub fn has_fingerprint(&self, fingerprint: &str) -> bool {
        self.lock()
            .values()
            .any(|status| status.fingerprint.as_deref() == Some(fingerprint))
    }

    pub fn publish(&self, folder: &str, status: Option<Status>) {
        let problem = status.as_ref().and_then(|status| status.problem.clone());
        let topic = format!("certificate {folder}");
        self.open_diagnostics.set(&topic, Vec::from_iter(problem));
        match status {
            Some(status) => self.lock().insert(folder.into(), status),
            None => self.lock().remove(folder),
        };
    }

    /// Shows why an order that is still under way takes so long, until the next check.
    pub fn report_delay(&self, spec: &CertificateSpec, problem: Diagnostic) {
        let folder = spec.folder();
        let mut status = self.get(&folder).unwrap_or_else(|| Status {
            names: spec.names.iter().map(ToString::to_string).collect(),
            ..Status::default()
        });
        status.problem = Some(problem);
        self.publish(&folder, Some(status));
    }

    fn lock(&self) -> MutexGuard<'_, BTreeMap<String, Status>> {
        lock(&self.by_folder)
    }
}
