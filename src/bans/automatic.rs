//! `GANGPLANK_AUTO_BAN`: counts offences, and keeps the record of the bans that they have brought.

use std::collections::{BTreeMap, HashSet};
use std::sync::Mutex;
use std::time::Duration;

use ipnet::IpNet;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::cluster::{Document, Record};
use crate::config::AutoBanConfig;
use crate::lock::lock;
use crate::recent::Recent;

const WINDOW: Duration = Duration::from_secs(600);
const WEEK: Duration = Duration::from_secs(7 * 86_400);
const GROWTH: u32 = 4;
const MAX_COUNTED: usize = 50_000;
const MAX_BANS: usize = 10_000;

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Offence {
    FailedLogin,
    Probe,
}

impl Offence {
    pub fn in_plural(self) -> &'static str {
        match self {
            Self::FailedLogin => "failed logins",
            Self::Probe => "probes for well-known paths",
        }
    }
}

/// Each replica counts for itself.
pub struct OffenceCounts {
    pub config: AutoBanConfig,
    by_client: Mutex<Recent<IpNet, usize>>,
}

impl OffenceCounts {
    pub fn new(config: AutoBanConfig) -> Self {
        Self {
            config,
            by_client: Mutex::new(Recent::new(MAX_COUNTED)),
        }
    }

    /// Says whether the client has now reached the limit. Its count then starts again.
    pub fn add(&self, client: IpNet, now: Timestamp) -> bool {
        let mut counts = lock(&self.by_client);
        let so_far = counts.get(&client, now).copied();
        let (count, end) = so_far.unwrap_or((0, now + WINDOW));
        let is_at_limit = count + 1 >= self.config.offences;
        if is_at_limit {
            counts.remove(&client);
        } else {
            counts.insert(client, count + 1, end);
        }
        is_at_limit
    }
}

/// A ban stays in it for a week after its end, so that the next can be longer. It is stored, so a
/// new field needs `#[serde(default)]`.
#[derive(Default, Clone, PartialEq, Serialize, Deserialize)]
pub struct AutomaticBans {
    pub bans: BTreeMap<IpNet, AutomaticBan>,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct AutomaticBan {
    pub until: Timestamp,
    /// How many this client has had before.
    pub earlier: u32,
    /// The last of those that have brought it.
    pub offence: Offence,
}

impl AutomaticBan {
    fn is_remembered(&self, now: Timestamp) -> bool {
        self.until > now - WEEK
    }
}

#[derive(Serialize, Deserialize)]
pub enum AutomaticChange {
    Ban(IpNet, AutomaticBan),
    Forget(HashSet<IpNet>),
}

impl AutomaticBans {
    pub fn next_ban(
        &self,
        client: IpNet,
        offence: Offence,
        first_ban: Duration,
        now: Timestamp,
    ) -> AutomaticBan {
        let last = self.bans.get(&client).filter(|ban| ban.is_remembered(now));
        let earlier = last.map_or(0, |ban| ban.earlier.saturating_add(1));
        let length = first_ban.saturating_mul(GROWTH.saturating_pow(earlier));
        AutomaticBan {
            until: now + length.min(WEEK.max(first_ban)),
            earlier,
            offence,
        }
    }

    /// The clients whose last ban no longer counts.
    pub fn outdated(&self, now: Timestamp) -> HashSet<IpNet> {
        let outdated = self.bans.iter().filter(|(_, ban)| !ban.is_remembered(now));
        outdated.map(|(client, _)| *client).collect()
    }

    /// Many at once, because finding them takes a pass over all.
    fn drop_earliest_ending(&mut self) {
        let mut ends = Vec::from_iter(self.bans.iter().map(|(client, ban)| (ban.until, *client)));
        let (earliest, ..) = ends.select_nth_unstable(MAX_BANS / 10);
        for (_, client) in earliest {
            self.bans.remove(client);
        }
    }
}

impl Record for AutomaticBans {
    type Change = AutomaticChange;
    const DOCUMENT: Document = Document::AUTOMATIC_BANS;

    fn apply(&mut self, change: &AutomaticChange) {
        match change {
            AutomaticChange::Ban(client, ban) => {
                if self.bans.len() >= MAX_BANS {
                    self.drop_earliest_ending();
                }
                self.bans.insert(*client, *ban);
            }
            AutomaticChange::Forget(clients) => {
                self.bans.retain(|client, _| !clients.contains(client));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::net::{IpAddr, Ipv4Addr};

    use super::*;

    const MINUTE: Duration = Duration::from_secs(60);

    fn client(number: u32) -> IpNet {
        IpAddr::from(Ipv4Addr::from_bits(number)).into()
    }

    /// Gives its end.
    fn ban(record: &mut AutomaticBans, client: IpNet, now: Timestamp) -> Timestamp {
        let ban = record.next_ban(client, Offence::Probe, MINUTE * 10, now);
        record.apply(&AutomaticChange::Ban(client, ban));
        ban.until
    }

    #[test]
    fn bans_grow_up_to_a_week_and_start_again_after_a_quiet_week() {
        let mut record = AutomaticBans::default();
        let mut now = Timestamp::UNIX_EPOCH;
        let mut minutes = Vec::new();
        for pause in [Duration::ZERO; 40].into_iter().chain([WEEK]) {
            now += pause;
            let end = ban(&mut record, client(1), now);
            minutes.push(end.duration_since(now).as_mins());
            now = end;
        }
        assert_eq!(minutes[..7], [10, 40, 160, 640, 2560, 10_080, 10_080]);
        assert_eq!(minutes[39..], [10_080, 10]);
        let outdated = [now, now + WEEK].map(|time| record.outdated(time).len());
        assert_eq!(outdated, [0, 1]);
    }

    #[test]
    fn a_full_record_keeps_the_newest_and_the_longest_bans() {
        let mut record = AutomaticBans::default();
        let start = Timestamp::UNIX_EPOCH;
        ban(&mut record, client(0), start);
        ban(&mut record, client(0), start);
        for number in 1..12_000 {
            let now = start + Duration::from_millis(number.into());
            ban(&mut record, client(number), now);
            assert!(record.bans.len() <= MAX_BANS);
        }
        let is_kept = |number| record.bans.contains_key(&client(number));
        assert_eq!([0, 1, 11_999].map(is_kept), [true, false, true]);
    }

    #[test]
    fn only_offences_within_ten_minutes_add_up() {
        let counts = OffenceCounts::new(AutoBanConfig {
            offences: 3,
            first_ban: MINUTE,
        });
        let at_minute = |minute| counts.add(client(1), Timestamp::UNIX_EPOCH + MINUTE * minute);
        let reached = [0, 9, 10, 11, 12, 13].map(at_minute);
        assert_eq!(reached, [false, false, false, false, true, false]);
    }
}
