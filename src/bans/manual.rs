//! The record of the bans that the operator has given.

use ipnet::IpNet;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::range_table::RangeTable;
use crate::cluster::{Document, Record};

/// It is stored, so a new field needs `#[serde(default)]`.
#[derive(Default, Clone, PartialEq, Serialize, Deserialize)]
pub struct ManualBans {
    pub bans: RangeTable,
}

#[derive(Serialize, Deserialize)]
pub enum ManualChange {
    Ban {
        ranges: Vec<IpNet>,
        now: Timestamp,
        until: Option<Timestamp>,
    },
    Lift(Vec<IpNet>),
}

impl Record for ManualBans {
    type Change = ManualChange;
    const DOCUMENT: Document = Document::BANS;

    fn apply(&mut self, change: &ManualChange) {
        match change {
            ManualChange::Ban { ranges, now, until } => {
                self.bans.remove_ended(*now);
                self.bans.remove(ranges.iter().copied());
                self.bans
                    .extend(ranges.iter().map(|range| (*range, *until)));
            }
            ManualChange::Lift(ranges) => self.bans.remove(ranges.iter().copied()),
        }
    }
}
