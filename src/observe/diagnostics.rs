//! The diagnostics that are open now. Each is logged once, when it appears.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex};

use crate::lock::lock;
use crate::model::{Diagnostic, Severity};

#[derive(Default)]
pub struct Diagnostics {
    by_source: Mutex<BTreeMap<String, BTreeSet<Diagnostic>>>,
    /// Set on the view that one Docker host reports through: the whole, and that host's name.
    of_host: Option<(Arc<Diagnostics>, String)>,
}

impl Diagnostics {
    /// What is set on the result is reported here, under the host's name.
    pub fn of_host(self: &Arc<Self>, host: &str) -> Arc<Self> {
        Arc::new(Self {
            by_source: Mutex::default(),
            of_host: Some((self.clone(), host.into())),
        })
    }

    /// Replaces all that one source has reported.
    pub fn set(&self, source: &str, mut diagnostics: Vec<Diagnostic>) {
        if let Some((all, host)) = &self.of_host {
            for diagnostic in &mut diagnostics {
                diagnostic.subject = format!("{} on host {host}", diagnostic.subject);
            }
            return all.set(&format!("{source} on host {host}"), diagnostics);
        }
        let mut by_source = lock(&self.by_source);
        let before = by_source.remove(source).unwrap_or_default();
        let now: BTreeSet<_> = diagnostics.into_iter().collect();
        for diagnostic in now.difference(&before) {
            match diagnostic.severity {
                Severity::Error => tracing::error!("{diagnostic}"),
                Severity::Warning => tracing::warn!("{diagnostic}"),
            }
        }
        let subjects = |all: &BTreeSet<Diagnostic>| {
            all.iter()
                .map(|diagnostic| diagnostic.subject.clone())
                .collect::<BTreeSet<_>>()
        };
        for subject in subjects(&before).difference(&subjects(&now)) {
            tracing::info!("{subject}: the problem reported earlier is gone");
        }
        if !now.is_empty() {
            by_source.insert(source.into(), now);
        }
    }

    /// Errors come first.
    pub fn open(&self) -> Vec<Diagnostic> {
        let by_source = lock(&self.by_source);
        by_source
            .values()
            .flatten()
            .collect::<BTreeSet<_>>()
            .into_iter()
            .cloned()
            .collect()
    }
}
