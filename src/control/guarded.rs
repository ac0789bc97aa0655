//! Keeps the guarded paths across restarts, so that none is open because its container is the last
//! to start.

use std::cell::LazyCell;
use std::collections::{BTreeMap, HashSet};
use std::time::Duration;

use serde::{Deserialize, Serialize};
use tokio::time::Instant;

use crate::disk::StateFolder;
use crate::model::{Diagnostic, GuardedPaths};
use crate::routing::RouteTable;

const RECORD: &str = "guards.json";
/// How long a host without containers is waited for.
const MAX_ABSENCE: Duration = Duration::from_secs(86_400);

#[derive(Default, Serialize, Deserialize)]
struct Record {
    hosts: GuardedPaths,
}

#[derive(Default)]
pub struct GuardStore {
    pub paths: GuardedPaths,
    /// Those of its hosts that have no container, and since when.
    awaited: BTreeMap<String, Instant>,
    is_unsaved: bool,
}

impl GuardStore {
    /// Serving without them could open a path, so a record that cannot be read stops the start.
    pub fn load(state: &StateFolder) -> Result<Self, Diagnostic> {
        let fix = "restore the file, or delete it to drop the guards of containers that have gone";
        let record = state.read_or_default::<Record>(RECORD);
        let paths = record
            .map_err(|error| Diagnostic::error("proxy", error.to_string(), fix))?
            .hosts;
        let awaited = paths
            .keys()
            .map(|host| (host.clone(), Instant::now()))
            .collect();
        Ok(Self {
            paths,
            awaited,
            is_unsaved: false,
        })
    }

    /// Takes over those of a new plan. A stack's containers start in any order, so some hosts are
    /// waited for.
    pub fn update(&mut self, mut paths: GuardedPaths, table: &RouteTable) {
        let served = LazyCell::new(|| {
            // One without routes, such as that of the redirect URI, has no container.
            table
                .sites
                .iter()
                .filter(|site| !site.routes.is_empty())
                .map(|site| site.pattern.to_string())
                .collect::<HashSet<_>>()
        });
        let mut awaited = BTreeMap::new();
        for (host, records) in &self.paths {
            let since = self.awaited.get(host).copied();
            if paths.contains_key(host)
                || served.contains(host)
                || since.is_some_and(|since| since.elapsed() > MAX_ABSENCE)
            {
                continue;
            }
            let kept: Vec<_> = records
                .iter()
                .filter(|record| since.is_some() || record.has_snippet)
                .cloned()
                .collect();
            if !kept.is_empty() {
                paths.insert(host.clone(), kept);
                awaited.insert(host.clone(), since.unwrap_or_else(Instant::now));
            }
        }
        self.awaited = awaited;
        self.is_unsaved |= paths != self.paths;
        self.paths = paths;
    }

    pub fn paths_of(&self, host: &str) -> Vec<String> {
        let records = self.paths.get(host).into_iter().flatten();
        records.map(|record| record.path.clone()).collect()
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
        let state = state.clone();
        let record = Record {
            hosts: self.paths.clone(),
        };
        let write = move || state.write(RECORD, &record);
        let written = tokio::task::spawn_blocking(write).await.ok()?;
        self.is_unsaved = written.is_err();
        let error = written.err()?;
        let problem = format!(
            "cannot store which paths are guarded ({error}), so after a restart a stopped \
             container's guard is not known"
        );
        Some(Diagnostic::warning(
            "proxy",
            problem,
            "make the certificates volume writable",
        ))
    }
}
