//! All bans together: what a request is checked against, and the tasks that keep that current.

use std::convert::Infallible;
use std::future::pending;
use std::net::IpAddr;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use arc_swap::ArcSwap;
use ipnet::IpNet;
use jiff::Timestamp;
use tokio::sync::watch;
use tokio::time::sleep;

use super::address_set::{AddressSet, AddressSetBuilder};
use super::automatic::{AutomaticBans, AutomaticChange, Offence, OffenceCounts};
use super::crowdsec::{Bouncer, Decisions};
use super::entry::{Ban, Source, overlap};
use super::manual::ManualBans;
use crate::clock::Clock;
use crate::cluster::{Cluster, SharedRecord};
use crate::config::BanConfig;
use crate::disk::StateFolder;
use crate::lock::lock;
use crate::model::{Client, Network};
use crate::observe::{Counter, Diagnostics};
use crate::outbound;

/// In a long list some ban ends at every moment.
const MIN_PAUSE_PER_ENTRY: Duration = Duration::from_micros(50);
/// The date may jump while a timer runs.
const MAX_PAUSE: Duration = Duration::from_secs(600);

pub struct Bans {
    pub(super) manual: SharedRecord<ManualBans>,
    pub(super) automatic: SharedRecord<AutomaticBans>,
    offences: Option<OffenceCounts>,
    bouncer: Option<Bouncer>,
    never: Vec<Network>,
    allowed: Vec<IpNet>,
    pub(super) clock: Clock,
    /// By [`Source`].
    in_force: [InForce; 3],
}

/// One source's bans, as requests read them. They have no ends, so a lookup needs no clock.
#[derive(Default)]
struct InForce {
    /// Spares a request the load of an empty set.
    has_any: AtomicBool,
    addresses: ArcSwap<AddressSet>,
    /// Held while a new set is made, so that an older one cannot replace it.
    updating: Mutex<()>,
    refused: Counter,
}

impl Bans {
    pub fn open(
        config: &BanConfig,
        client: &outbound::Client,
        folder: &StateFolder,
        cluster: &Cluster,
    ) -> Self {
        let bouncer = |crowdsec| Bouncer::new(crowdsec, client, folder, cluster.is_shared());
        let bans = Self {
            manual: SharedRecord::open(folder, cluster),
            automatic: SharedRecord::open(folder, cluster),
            offences: config.automatic.map(OffenceCounts::new),
            bouncer: config.crowdsec.as_ref().map(bouncer),
            never: config.never.clone(),
            allowed: config.allowed.clone(),
            clock: Clock::new(),
            in_force: Default::default(),
        };
        for source in Source::ALL {
            bans.put_in_force(source);
        }
        bans
    }

    /// The first source that bans this client.
    #[inline]
    pub fn source_against(&self, client: Client) -> Option<Source> {
        let has_any = |source: &InForce| source.has_any.load(Relaxed);
        if !self.in_force.iter().any(has_any) {
            return None;
        }
        self.look_up(client)
    }

    fn look_up(&self, client: Client) -> Option<Source> {
        let source = Source::ALL.into_iter().find(|source| {
            let in_force = &self.in_force[*source as usize];
            in_force.has_any.load(Relaxed) && in_force.addresses.load().contains(client.address)
        })?;
        let is_spared = self.never.iter().any(|network| network.contains(client));
        (source == Source::Manual || !is_spared).then_some(source)
    }

    /// The ban that keeps this client out. It takes a pass over a whole list.
    pub fn explain(&self, client: Client) -> Option<Ban> {
        let source = self.source_against(client)?;
        self.find(source, |range| range.contains(&client.address))
            .pop()
    }

    pub fn count_refusal(&self, source: Source) {
        self.in_force[source as usize].refused.add(1);
    }

    pub fn refusals(&self, source: Source) -> u64 {
        self.in_force[source as usize].refused.get()
    }

    pub fn is_automatic(&self) -> bool {
        self.offences.is_some()
    }

    /// `None` without CrowdSec.
    pub fn is_crowdsec_up(&self) -> Option<bool> {
        self.bouncer.as_ref().map(Bouncer::is_up)
    }

    /// `protected` gives the networks, besides those in the settings, that no ban may touch. The
    /// result is the one that has saved the client from a ban.
    pub fn note_offence(
        &self,
        client: Client,
        offence: Offence,
        protected: impl FnOnce() -> Vec<IpNet>,
    ) -> Option<IpNet> {
        let offences = self.offences.as_ref()?;
        let now = self.clock.now();
        let range = range_of(client);
        // Requests that were under way when a ban began must not bring the next.
        if self.source_against(client).is_some() || !offences.add(range, now) {
            return None;
        }
        let never = self.never.iter().map(|network| network.range);
        let mut protected = never.chain(self.allowed.clone()).chain(protected());
        if let Some(saving) = protected.find(|other| overlap(other, &range)) {
            return Some(saving);
        }
        let first_ban = offences.config.first_ban;
        let ban = self
            .automatic
            .get()
            .next_ban(range, offence, first_ban, now);
        self.automatic.change(AutomaticChange::Ban(range, ban));
        self.put_in_force(Source::Automatic);
        let entry = Ban {
            range,
            source: Source::Automatic,
            until: Some(ban.until),
            reason: Some(offence.in_plural().into()),
        };
        let clients = entry.clients();
        tracing::info!("{entry}; \"gangplank unban {clients}\" lifts that");
        None
    }

    pub fn count(&self, source: Source) -> usize {
        let mut count = 0;
        self.each(source, |_, _, _| count += 1);
        count
    }

    /// Those of one source that hold now, and whose range is wanted.
    pub fn find(&self, source: Source, is_wanted: impl Fn(&IpNet) -> bool) -> Vec<Ban> {
        let mut found = Vec::new();
        self.each(source, |range, until, offence| {
            found.extend(is_wanted(&range).then(|| Ban {
                range,
                source,
                until,
                reason: offence.map(|offence| offence.in_plural().into()),
            }));
        });
        found
    }

    fn each(
        &self,
        source: Source,
        mut visit: impl FnMut(IpNet, Option<Timestamp>, Option<Offence>),
    ) {
        let now = self.clock.now();
        let mut if_current = |range, until: Option<Timestamp>, offence| {
            if until.is_none_or(|until| until > now) {
                visit(range, until, offence);
            }
        };
        match source {
            Source::Manual => {
                for (range, until) in self.manual.get().bans.iter() {
                    if_current(range, until, None);
                }
            }
            Source::Automatic if self.is_automatic() => {
                for (range, ban) in &self.automatic.get().bans {
                    if_current(*range, Some(ban.until), Some(ban.offence));
                }
            }
            Source::CrowdSec if let Some(bouncer) = &self.bouncer => {
                let decisions: Arc<Decisions> = bouncer.decisions.borrow().clone();
                for (range, until) in decisions.bans.iter() {
                    if_current(range, until, None);
                }
            }
            Source::Automatic | Source::CrowdSec => {}
        }
    }

    /// Says how long the result stays right, if nothing changes.
    pub(super) fn put_in_force(&self, source: Source) -> Option<Duration> {
        let in_force = &self.in_force[source as usize];
        let _only_one = lock(&in_force.updating);
        let mut addresses = AddressSetBuilder::default();
        let mut min_pause = Duration::ZERO;
        let mut next_end = None;
        self.each(source, |range, until, _| {
            addresses.add(range);
            min_pause += MIN_PAUSE_PER_ENTRY;
            next_end = next_end.into_iter().chain(until).min();
        });
        let addresses = Arc::new(addresses.build());
        in_force.has_any.store(!addresses.is_empty(), Relaxed);
        in_force.addresses.store(addresses);
        let left = next_end?.duration_since(self.clock.now());
        let left = Duration::try_from(left).unwrap_or_default();
        Some(left.max(min_pause).min(MAX_PAUSE))
    }

    pub async fn run(&self, open_diagnostics: &Diagnostics) -> Infallible {
        let automatic = async {
            if !self.is_automatic() {
                return pending().await;
            }
            tokio::select! {
                never = self.automatic.keep("automatic bans", open_diagnostics) => never,
                never = self.follow(Source::Automatic, self.automatic.subscribe()) => never,
                never = self.forget_outdated() => never,
            }
        };
        let crowdsec = async {
            let Some(bouncer) = &self.bouncer else {
                return pending().await;
            };
            tokio::select! {
                never = bouncer.run(self.clock, open_diagnostics) => never,
                never = self.follow(Source::CrowdSec, bouncer.decisions.subscribe()) => never,
            }
        };
        tokio::select! {
            never = self.manual.keep("bans", open_diagnostics) => never,
            never = self.follow(Source::Manual, self.manual.subscribe()) => never,
            never = automatic => never,
            never = crowdsec => never,
        }
    }

    async fn forget_outdated(&self) -> Infallible {
        loop {
            sleep(MAX_PAUSE).await;
            let outdated = self.automatic.get().outdated(self.clock.now());
            if !outdated.is_empty() {
                self.automatic.change(AutomaticChange::Forget(outdated));
            }
        }
    }

    async fn follow<T>(&self, source: Source, mut changes: watch::Receiver<T>) -> Infallible {
        loop {
            let stays_right = self.put_in_force(source);
            tokio::select! {
                Ok(()) = changes.changed() => {}
                () = sleep(stays_right.unwrap_or(MAX_PAUSE)) => {}
            }
        }
    }
}

/// Whoever has one IPv6 address has its whole /64.
fn range_of(client: Client) -> IpNet {
    match client.network() {
        address @ IpAddr::V4(_) => address.into(),
        network @ IpAddr::V6(_) => IpNet::new_assert(network, 64),
    }
}
