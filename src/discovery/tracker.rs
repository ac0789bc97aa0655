//! Each container's life as routing sees it. Docker's own state has no "stopping" and no "just
//! gone", and those two are what make a deploy seamless.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use tokio::time::Instant;

use crate::config::{ContainerConfig, Exposing, is_same_application};
use crate::model::{Container, Phase};

/// The routes of a container that has gone wait for a successor as long as its requests do, and at
/// least this long.
const FORGET_AFTER: Duration = Duration::from_secs(15);
/// How long they stay for a successor that has been created but does not start.
const FORGET_DESPITE_SUCCESSOR: Duration = Duration::from_secs(600);
const DOCKER_STOP_TIMEOUT: Duration = Duration::from_secs(10);
/// Time for Docker's SIGKILL to follow the stop timeout.
const KILL_MARGIN: Duration = Duration::from_secs(2);
/// SIGINT, SIGKILL and SIGTERM. A container's own stop signal counts too.
const STOP_SIGNALS: [i32; 3] = [2, 9, 15];

pub struct Tracker {
    /// For containers that set none.
    hold: Duration,
    traefik: Exposing,
    entries: BTreeMap<String, Entry>,
}

struct Entry {
    container: Arc<Container>,
    /// When a stopping container counts as a survivor, or one that has gone is looked at again.
    deadline: Option<Instant>,
    gone_since: Instant,
    /// A `die` event ended this run. An inspection that says otherwise is out of date.
    died: bool,
}

impl Entry {
    fn enter(&mut self, phase: Phase, deadline: Option<Instant>) {
        Arc::make_mut(&mut self.container).phase = phase;
        self.deadline = deadline;
    }

    fn leave(&mut self, now: Instant) {
        if self.container.phase != Phase::Gone {
            self.gone_since = now;
            self.enter(Phase::Gone, Some(now + FORGET_AFTER));
        }
    }
}

impl Tracker {
    pub fn new(hold: Duration, traefik: Exposing) -> Self {
        Self {
            hold,
            traefik,
            entries: BTreeMap::new(),
        }
    }

    /// Takes in an inspection. `None` means that the container no longer exists for us.
    pub fn observe(&mut self, id: &str, seen: Option<Container>, now: Instant) {
        let seen = seen.filter(|container| container.phase != Phase::Gone);
        let known = self
            .entries
            .get_mut(id)
            .filter(|entry| entry.container.phase != Phase::Created);
        match (known, seen) {
            (None, None) => drop(self.entries.remove(id)),
            (Some(entry), None) => entry.leave(now),
            // Docker has taken its addresses. Keeping the old facts keeps it the same backend.
            (Some(entry), Some(seen)) if seen.phase == Phase::Restarting => {
                entry.enter(Phase::Restarting, None)
            }
            (Some(entry), Some(seen)) if entry.container.started == seen.started && entry.died => {}
            (Some(entry), Some(seen))
                if entry.container.started == seen.started
                    && entry.container.phase == Phase::Stopping =>
            {
                entry.container = Arc::new(Container {
                    phase: Phase::Stopping,
                    ..seen
                });
            }
            (Some(entry), Some(seen)) if *entry.container == seen => {}
            (_, Some(seen)) => {
                self.entries.insert(
                    id.into(),
                    Entry {
                        container: Arc::new(seen),
                        deadline: None,
                        gone_since: now,
                        died: false,
                    },
                );
            }
        }
    }

    /// `age` is how long ago the signal was sent.
    pub fn signalled(&mut self, id: &str, signal: i32, at: Timestamp, age: Duration, now: Instant) {
        let Some(entry) = self.current_run(id, at) else {
            return;
        };
        let stops = STOP_SIGNALS.contains(&signal) || entry.container.stop_signal == Some(signal);
        let grace_period =
            entry.container.stop_timeout.unwrap_or(DOCKER_STOP_TIMEOUT) + KILL_MARGIN;
        if stops && age < grace_period {
            entry.enter(Phase::Stopping, Some(now + (grace_period - age)));
        }
    }

    pub fn died(&mut self, id: &str, at: Timestamp, now: Instant) {
        if let Some(entry) = self.current_run(id, at) {
            entry.died = true;
            entry.leave(now);
        }
    }

    /// An event from before the container's last start is about an earlier run.
    fn current_run(&mut self, id: &str, at: Timestamp) -> Option<&mut Entry> {
        self.entries
            .get_mut(id)
            .filter(|entry| entry.container.phase.is_alive() && at >= entry.container.started)
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        self.entries
            .values()
            .filter_map(|entry| entry.deadline)
            .min()
    }

    /// Acts on the deadlines that have passed, and names the containers that survived their signal.
    pub fn expire(&mut self, now: Instant) -> Vec<String> {
        let created = self
            .entries
            .values()
            .filter(|entry| entry.container.phase == Phase::Created);
        let successors: Vec<_> = created
            .map(|entry| {
                (
                    entry.container.clone(),
                    ContainerConfig::parse(&entry.container),
                )
            })
            .collect();
        let mut survivors = Vec::new();
        self.entries.retain(|id, entry| {
            if entry.deadline.is_none_or(|deadline| deadline > now) {
                return true;
            }
            if entry.container.phase == Phase::Stopping {
                entry.enter(Phase::Running, None);
                survivors.push(id.clone());
                return true;
            }
            let config = ContainerConfig::parse(&entry.container);
            let held_until = entry.gone_since + config.route.hold.or(self.hold);
            let is_exposed = self.traefik.takes(&entry.container);
            if now < held_until && (config.is_routed() || is_exposed) {
                entry.deadline = Some(held_until);
                return true;
            }
            entry.deadline = Some(now + Duration::from_secs(1));
            now < entry.gone_since + FORGET_DESPITE_SUCCESSOR
                && successors.iter().any(|(successor, its_config)| {
                    its_config.shares_a_route_with(&config)
                        || (is_exposed && is_same_application(successor, &entry.container))
                })
        });
        survivors
    }

    /// The ids of the containers that we take to exist.
    pub fn present(&self) -> impl Iterator<Item = &String> {
        self.entries
            .iter()
            .filter(|(_, entry)| entry.container.phase != Phase::Gone)
            .map(|(id, _)| id)
    }

    pub fn containers(&self) -> Vec<Arc<Container>> {
        let relevant = |container: &&Arc<Container>| {
            let may_be_routed =
                container.settings != Default::default() || self.traefik.takes(container);
            container.phase.is_alive() || (container.phase != Phase::Created && may_be_routed)
        };
        self.entries
            .values()
            .map(|entry| &entry.container)
            .filter(relevant)
            .cloned()
            .collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::keep_site_settings;

    const SECOND: Duration = Duration::from_secs(1);

    fn at(second: i64) -> Timestamp {
        Timestamp::from_second(second).unwrap()
    }

    fn web(id: &str, phase: Phase, started: i64) -> Option<Container> {
        let settings = keep_site_settings([("VIRTUAL_HOST", "a.com")], []);
        Some(Container {
            id: id.into(),
            phase,
            started: at(started),
            settings,
            stop_signal: Some(3),
            ..Container::default()
        })
    }

    fn running() -> (Tracker, Instant) {
        let mut tracker = Tracker::new(Duration::ZERO, Exposing::None);
        let now = Instant::now();
        tracker.observe("a", web("a", Phase::Running, 100), now);
        (tracker, now)
    }

    fn phases(tracker: &Tracker) -> Vec<Phase> {
        tracker
            .containers()
            .iter()
            .map(|container| container.phase)
            .collect()
    }

    #[test]
    fn only_a_stop_signal_to_this_run_starts_draining() {
        for (signal, sent, phase) in [
            (15, 101, Phase::Stopping),
            (3, 101, Phase::Stopping),
            (1, 101, Phase::Running),
            (15, 99, Phase::Running),
        ] {
            let (mut tracker, now) = running();
            tracker.signalled("a", signal, at(sent), Duration::ZERO, now);
            tracker.observe("a", web("a", Phase::Running, 100), now);
            assert_eq!(phases(&tracker), [phase], "signal {signal} at {sent}");
        }
    }

    #[test]
    fn a_container_that_survives_its_signal_comes_back() {
        let (mut tracker, now) = running();
        tracker.signalled("a", 15, at(101), Duration::ZERO, now);
        assert!(tracker.expire(now + 11 * SECOND).is_empty());
        assert_eq!(tracker.expire(now + 12 * SECOND), ["a"]);
        assert_eq!(phases(&tracker), [Phase::Running]);
    }

    #[test]
    fn a_late_inspection_does_not_revive_a_dead_run_but_a_new_run_counts() {
        let (mut tracker, now) = running();
        tracker.died("a", at(101), now);
        tracker.observe("a", web("a", Phase::Running, 100), now);
        assert_eq!(phases(&tracker), [Phase::Gone]);
        tracker.observe("a", web("a", Phase::Running, 102), now);
        assert_eq!(phases(&tracker), [Phase::Running]);
    }

    #[test]
    fn a_container_that_has_gone_is_remembered_for_its_own_hold_time_or_the_proxys() {
        for (own_hold, remembered) in [("", 30), ("2m", 120), ("1s", 15)] {
            let mut tracker = Tracker::new(30 * SECOND, Exposing::None);
            let now = Instant::now();
            let settings =
                keep_site_settings([("VIRTUAL_HOST", "a.com"), ("VIRTUAL_HOLD", own_hold)], []);
            tracker.observe(
                "a",
                Some(Container {
                    settings,
                    ..Container::default()
                }),
                now,
            );
            tracker.observe("a", None, now);
            let mut last_seen = now;
            while let Some(deadline) = tracker.next_deadline() {
                last_seen = deadline;
                tracker.expire(deadline);
            }
            assert_eq!((last_seen - now).as_secs(), remembered, "{own_hold}");
        }
    }

    #[test]
    fn a_container_with_traefiks_labels_is_held_and_waits_for_its_services_next_one() {
        let replica = |id: &str, service: &str, phase| Container {
            id: id.into(),
            name: id.into(),
            phase,
            settings: keep_site_settings([], [("traefik.enable", "true")]),
            compose: Some(crate::model::ComposeService {
                project: "shop".into(),
                service: service.into(),
            }),
            ..Container::default()
        };
        for (created, expected) in [("web", &[Phase::Gone][..]), ("database", &[])] {
            let mut tracker = Tracker::new(30 * SECOND, Exposing::Enabled);
            let now = Instant::now();
            tracker.observe("a", Some(replica("a", "web", Phase::Running)), now);
            tracker.observe("a", None, now);
            tracker.expire(now + 29 * SECOND);
            assert_eq!(phases(&tracker), [Phase::Gone]);
            tracker.observe("b", Some(replica("b", created, Phase::Created)), now);
            tracker.expire(now + 31 * SECOND);
            assert_eq!(phases(&tracker), expected, "{created}");
        }
    }

    #[test]
    fn a_container_is_forgotten_after_15_seconds_unless_a_successor_is_in_sight() {
        let (mut tracker, now) = running();
        tracker.observe("a", None, now);
        tracker.expire(now + 14 * SECOND);
        assert_eq!(phases(&tracker), [Phase::Gone]);
        tracker.observe("b", web("b", Phase::Created, 0), now);
        tracker.expire(now + 15 * SECOND);
        assert_eq!(phases(&tracker), [Phase::Gone]);
        tracker.observe("b", None, now);
        tracker.expire(now + 16 * SECOND);
        assert_eq!(phases(&tracker), []);
    }
}
