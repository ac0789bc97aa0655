//! Carries backends and counters over from one route table to the next.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use foldhash::{HashMap, HashMapExt};
use jiff::Timestamp;
use tokio::sync::watch;

use super::backend::{Arrival, Backend};
use super::group::{Counters, Upstream};
use super::probe;
use crate::model::{Endpoint, Member, UpstreamSpec};
use crate::observe::Board;

pub struct Registry {
    backends: HashMap<Endpoint, Arc<Backend>>,
    /// By host and path.
    counters: HashMap<(String, String), Arc<Counters>>,
    /// Backends without a route that still have requests in flight.
    finishing: Vec<Arc<Backend>>,
    room: Arc<WaitingRoom>,
    board: Arc<Board>,
    began: Timestamp,
}

impl Registry {
    pub fn new(room: Arc<WaitingRoom>, board: Arc<Board>) -> Self {
        Self {
            backends: HashMap::new(),
            counters: HashMap::new(),
            finishing: Vec::new(),
            room,
            board,
            began: Timestamp::now(),
        }
    }

    /// Hands `publish` one upstream for each spec, in order. Backends that are left out retire
    /// only afterwards, so that a request never finds a table whose backends have all retired.
    pub fn update(&mut self, specs: &[UpstreamSpec], publish: impl FnOnce(Vec<Arc<Upstream>>)) {
        let mut before = std::mem::replace(&mut self.backends, HashMap::with_capacity(specs.len()));
        let mut counters_before = std::mem::replace(&mut self.counters, HashMap::with_capacity(specs.len()));
        let upstreams = specs.iter().map(|spec| {
            let key = (spec.host.clone(), spec.path.clone());
            let counters = counters_before.remove(&key).unwrap_or_default();
            counters.paused.store(spec.paused, SeqCst);
            self.counters.insert(key, counters.clone());
            let members =
                spec.members.iter().map(|member| (self.backend(spec, member, &mut before), member.weight)).collect();
            Arc::new(Upstream {
                balance: spec.balance.clone(),
                keepalive: spec.keepalive,
                hold: spec.hold,
                sticky: spec.sticky.clone(),
                members,
                counters,
            })
        });
        publish(upstreams.collect());
        before.values().for_each(|backend| backend.retire());
        self.finishing.extend(before.into_values());
        self.finishing.retain(|backend| backend.in_flight() > 0);
        self.room.changes.send_replace(());
    }

    fn backend(
        &mut self,
        spec: &UpstreamSpec,
        member: &Member,
        before: &mut HashMap<Endpoint, Arc<Backend>>,
    ) -> Arc<Backend> {
        if let Some(shared) = self.backends.get(&member.endpoint) {
            return shared.clone();
        }
        let (endpoint, backend) = before.remove_entry(&member.endpoint).unwrap_or_else(|| {
            let backend =
                Arc::new(Backend::new(member, self.arrival(member, spec.hold, before), self.room.changes.clone()));
            tokio::spawn(probe::watch_over(backend.clone(), spec.host.clone(), self.board.clone()));
            (member.endpoint.clone(), backend)
        });
        backend.follow(member);
        self.backends.insert(endpoint, backend.clone());
        backend
    }

    fn arrival<'a>(&self, member: &Member, hold: Duration, before: &'a HashMap<Endpoint, Arc<Backend>>) -> Arrival<'a> {
        let endpoint = &member.endpoint;
        let is_earlier_run = |backend: &&Arc<Backend>| {
            backend.endpoint.container_id == endpoint.container_id && backend.endpoint.started != endpoint.started
        };
        if member.restarts > 0
            && let Some(previous) = before.values().find(is_earlier_run)
        {
            return Arrival::Revived(previous);
        }
        let age_at_our_start = Duration::try_from(self.began.duration_since(endpoint.started)).unwrap_or_default();
        if age_at_our_start > hold { Arrival::Established } else { Arrival::New }
    }

    /// Counts, whenever it is called, the requests in flight to a container.
    pub fn watch_container(&self, id: &str) -> Box<dyn Fn() -> usize + Send> {
        let backends: Vec<_> = self
            .backends
            .values()
            .chain(&self.finishing)
            .filter(|backend| backend.endpoint.container_id == id)
            .cloned()
            .collect();
        Box::new(move || backends.iter().map(|backend| backend.in_flight()).sum())
    }

    /// The same for a host.
    pub fn watch_host(&self, host: &str) -> Box<dyn Fn() -> usize + Send> {
        let routes: Vec<_> =
            self.counters.iter().filter(|((name, _), _)| name == host).map(|(_, counters)| counters.clone()).collect();
        Box::new(move || routes.iter().map(|counters| counters.in_flight.load(SeqCst)).sum())
    }
}

/// Where requests wait for a backend. It has a fixed number of places.
pub struct WaitingRoom {
    places: usize,
    taken: AtomicUsize,
    changes: watch::Sender<()>,
}

impl WaitingRoom {
    pub fn new(places: usize) -> Self {
        Self { places, taken: AtomicUsize::new(0), changes: watch::Sender::new(()) }
    }

    /// Signals every change of a route table or of a backend's standing.
    pub fn changes(&self) -> watch::Receiver<()> {
        self.changes.subscribe()
    }

    /// `None` when the room is full, or this route has half of it.
    pub fn enter(self: &Arc<Self>, upstream: &Upstream) -> Option<Place> {
        let place = Place { room: self.clone(), route: upstream.counters.clone(), changes: self.changes() };
        let (in_all, on_route) = (self.taken.fetch_add(1, SeqCst), place.route.waiting.fetch_add(1, SeqCst));
        (in_all < self.places && on_route < self.places.div_ceil(2)).then_some(place)
    }
}

pub struct Place {
    room: Arc<WaitingRoom>,
    route: Arc<Counters>,
    changes: watch::Receiver<()>,
}

impl Place {
    pub async fn wait(&mut self, until: tokio::time::Instant) {
        let _ = tokio::time::timeout_at(until, self.changes.changed()).await;
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        self.room.taken.fetch_sub(1, SeqCst);
        self.route.waiting.fetch_sub(1, SeqCst);
    }
}
