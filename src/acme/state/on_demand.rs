//! The names that have been admitted for a certificate on demand.

use std::collections::{BTreeSet, HashSet};
use std::sync::{Mutex, MutexGuard, OnceLock};

use serde::{Deserialize, Serialize};
use tokio::sync::watch;

use crate::lock::lock;
use crate::outbound::Client;

#[derive(Default)]
pub struct OnDemandState {
    pub names: watch::Sender<OnDemandNames>,
    /// Held while `names` is written to disk.
    pub saving: tokio::sync::Mutex<()>,
    /// For the operator's URL.
    pub client: OnceLock<Client>,
    /// Those that have just been admitted. Their first order does not ask again.
    preapproved: Mutex<HashSet<String>>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct OnDemandNames {
    pub admitted: BTreeSet<String>,
    /// Those that were admitted once. Their certificates run out without a warning.
    pub dropped: BTreeSet<String>,
}

impl OnDemandState {
    pub fn preapprove(&self, name: &str) {
        self.preapproved().insert(name.into());
    }

    /// Says whether the name had one.
    pub fn take_preapproval(&self, name: &str) -> bool {
        self.preapproved().remove(name)
    }

    fn preapproved(&self) -> MutexGuard<'_, HashSet<String>> {
        lock(&self.preapproved)
    }
}
