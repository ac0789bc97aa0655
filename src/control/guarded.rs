//! Keeps the guarded paths across restarts, so that none is open because its container is the last to start.

use std::collections::BTreeSet;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use tokio::time::Instant;

use crate::disk::{StateError, StateFolder};
use crate::model::{Diagnostic, GuardedPaths};
use crate::routing::RouteTable;

const RECORD: &str = "guards.json";
/// How long after the start a stored host is waited for.
const PATIENCE: Duration = Duration::from_secs(86_400);

#[derive(Serialize, Deserialize)]
struct Record {
    hosts: GuardedPaths,
}

#[derive(Default)]
pub struct Guarded {
    pub paths: GuardedPaths,
    /// The stored hosts that have had no container since the start, and when that was.
    awaited: Option<(BTreeSet<String>, Instant)>,
    is_unsaved: bool,
}

impl Guarded {
    /// Serving without them could open a path, so a record that cannot be read stops the start.
    pub fn load(state: &StateFolder) -> Result<Self, Diagnostic> {
        let paths = match state.read::<Record>(RECORD) {
            Ok(record) => record.map(|record| record.hosts).unwrap_or_default(),
            // Another user's folder: this proxy cannot have stored any.
            Err(StateError::Io { source, .. }) if source.kind() == std::io::ErrorKind::PermissionDenied => {
                GuardedPaths::new()
            }
            Err(error) => {
                let fix = "restore the file, or delete it to drop the guards of containers that have gone";
                return Err(Diagnostic::error("proxy", error.to_string(), fix));
            }
        };
        Ok(Self { awaited: Some((paths.keys().cloned().collect(), Instant::now())), paths, is_unsaved: false })
    }

    /// Takes over those of a new plan.
    pub fn update(&mut self, mut paths: GuardedPaths, table: &RouteTable) {
        self.awaited.take_if(|(hosts, since)| hosts.is_empty() || since.elapsed() > PATIENCE);
        if let Some((hosts, _)) = &mut self.awaited {
            for site in &table.sites {
                hosts.remove(&site.pattern.to_string());
            }
            paths.extend(hosts.iter().filter_map(|host| Some((host.clone(), self.paths.get(host)?.clone()))));
        }
        self.is_unsaved |= paths != self.paths;
        self.paths = paths;
    }

    /// The next plan puts back those that have a container.
    pub fn forget(&mut self, host: &str) {
        self.is_unsaved |= self.paths.remove(host).is_some();
    }

    /// After a failure it is tried again at the next call.
    pub async fn save(&mut self, state: &StateFolder) -> Option<Diagnostic> {
        if !self.is_unsaved {
            return None;
        }
        let (state, record) = (state.clone(), Record { hosts: self.paths.clone() });
        let error = tokio::task::spawn_blocking(move || state.write(RECORD, &record)).await.ok()?.err();
        self.is_unsaved = error.is_some();
        Some(Diagnostic::warning(
            "proxy",
            format!(
                "cannot store which paths are guarded ({}), so after a restart a stopped container's guard is not known",
                error?
            ),
            "make the certificates volume writable",
        ))
    }
}
