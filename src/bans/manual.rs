//! The record of the bans that the operator has given.

use std::collections::{BTreeMap, HashSet};

use ipnet::IpNet;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::cluster::{Document, Record};

/// It is stored, so a new field needs `#[serde(default)]`.
#[derive(Default, Clone, PartialEq, Serialize, Deserialize)]
pub struct ManualBans {
    /// Each with its end.
    pub bans: BTreeMap<IpNet, Option<Timestamp>>,
}

pub enum ManualChange {
    Ban {
        ranges: Vec<IpNet>,
        now: Timestamp,
        until: Option<Timestamp>,
    },
    Lift(HashSet<IpNet>),
}

impl Record for ManualBans {
    type Change = ManualChange;
    const DOCUMENT: Document = Document::BANS;

    fn apply(&mut self, change: &ManualChange) {
        match change {
            ManualChange::Ban { ranges, now, until } => {
                self.bans.retain(|_, end| end.is_none_or(|end| end > *now));
                self.bans
                    .extend(ranges.iter().map(|range| (*range, *until)));
            }
            ManualChange::Lift(ranges) => self.bans.retain(|range, _| !ranges.contains(range)),
        }
    }
}
