//! `gangplank ban` and `gangplank unban`.

use std::collections::HashSet;
use std::time::Duration;

use ipnet::IpNet;
use jiff::{RoundMode, TimestampRound, Unit};

use super::address_set::AddressSetBuilder;
use super::automatic::AutomaticChange;
use super::entry::{Ban, Source, overlap, spell};
use super::list::Bans;
use super::manual::ManualChange;
use crate::cluster::RecordError;

/// Each text is a sentence for the operator.
#[derive(Debug, thiserror::Error)]
pub enum BanError {
    #[error("{done} here, but {error}; {}", error.fix())]
    NotKept { done: String, error: RecordError },
    #[error("{0} is not banned; \"gangplank bans\" lists those who are")]
    NotBanned(String),
    #[error("{clients} is not free of bans, because {ban}; {}", how_to_lift(ban))]
    StillBanned { clients: String, ban: Box<Ban> },
}

fn how_to_lift(ban: &Ban) -> String {
    let clients = ban.clients();
    match ban.source {
        Source::CrowdSec if clients.contains('/') => {
            format!("run \"cscli decisions delete --range {clients}\"")
        }
        Source::CrowdSec => format!("run \"cscli decisions delete --ip {clients}\""),
        Source::Manual | Source::Automatic => format!("run \"gangplank unban {clients}\""),
    }
}

impl Bans {
    /// Without a length they last until they are lifted.
    pub async fn ban(
        &self,
        ranges: Vec<IpNet>,
        length: Option<Duration>,
    ) -> Result<String, BanError> {
        let now = self.clock.now();
        let whole_second = TimestampRound::from(Unit::Second).mode(RoundMode::Ceil);
        let until =
            length.and_then(|length| now.checked_add(length).ok()?.round(whole_second).ok());
        let done = format!("{} banned until {}", subject(&ranges), Ban::end_at(until));
        self.manual.change(ManualChange::Ban { ranges, now, until });
        self.put_in_force(Source::Manual);
        tracing::info!("{done}");
        match self.manual.sync().await {
            Ok(()) => Ok(done),
            Err(error) => Err(BanError::NotKept { done, error }),
        }
    }

    /// Lifts the manual bans within these ranges, and forgets the automatic ones that touch them.
    pub async fn unban(&self, ranges: Vec<IpNet>) -> Result<String, BanError> {
        let asked = HashSet::<IpNet>::from_iter(ranges.iter().copied());
        let is_within = |range: &IpNet| {
            let mut wider = std::iter::successors(Some(*range), IpNet::supernet);
            wider.any(|range| asked.contains(&range))
        };
        let touches = |range: &IpNet| ranges.iter().any(|other| overlap(other, range));
        let manual = self.find(Source::Manual, is_within);
        let manual = Vec::from_iter(manual.into_iter().map(|ban| ban.range));
        // Also those that have ended, which would make the next one longer.
        let automatic =
            HashSet::from_iter(self.automatic.get().bans.keys().copied().filter(touches));
        let has_lifted = !manual.is_empty() || !automatic.is_empty();
        let done = format!("{} no longer banned", subject(&ranges));
        if let Err(error) = self.lift(manual, automatic).await {
            return Err(BanError::NotKept { done, error });
        }
        if let Some((range, ban)) = self.remaining(&ranges) {
            let clients = spell(range);
            let ban = ban.into();
            return Err(BanError::StillBanned { clients, ban });
        }
        if !has_lifted {
            let clients = Vec::from_iter(ranges.into_iter().take(3).map(spell));
            return Err(BanError::NotBanned(clients.join(" or ")));
        }
        tracing::info!("{done}");
        Ok(done)
    }

    async fn lift(&self, manual: Vec<IpNet>, automatic: HashSet<IpNet>) -> Result<(), RecordError> {
        if !automatic.is_empty() {
            self.automatic.change(AutomaticChange::Forget(automatic));
            self.put_in_force(Source::Automatic);
        }
        if !manual.is_empty() {
            self.manual.change(ManualChange::Lift(manual));
            self.put_in_force(Source::Manual);
        }
        self.manual.sync().await?;
        self.automatic.sync().await
    }

    /// A ban that still has some of these clients in it.
    fn remaining(&self, ranges: &[IpNet]) -> Option<(IpNet, Ban)> {
        let mut asked = AddressSetBuilder::default();
        ranges.iter().for_each(|range| asked.add(*range));
        let asked = asked.build();
        let mut sources = Source::ALL.into_iter();
        let ban =
            sources.find_map(|source| self.find(source, |range| asked.overlaps(*range)).pop())?;
        let range = ranges.iter().find(|range| overlap(range, &ban.range))?;
        Some((*range, ban))
    }
}

/// With its verb.
fn subject(ranges: &[IpNet]) -> String {
    match ranges {
        [only] => format!("{} is", spell(*only)),
        _ => format!("{} addresses and ranges are", ranges.len()),
    }
}
