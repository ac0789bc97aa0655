//! What a request knows of the connection that it came on.

pub mod pinned_pools;

use std::cell::{Cell, OnceCell};
use std::net::SocketAddr;
use std::rc::Rc;
use std::time::Duration;

use http::HeaderMap;
use tokio::sync::Notify;
use tokio::time::Instant;

use super::context::Context;
use crate::model::{Rules, canonical};
use crate::tls::Session;
use crate::upstream::{Pools, SILENCE_LIMIT};
use pinned_pools::PinnedPools;

/// How long a connection may go without a complete request head. It is nginx's `keepalive_timeout`.
pub const IDLE_LIMIT: Duration = Duration::from_secs(75);

/// Unless `large_client_header_buffers` allows more.
const MAX_HEAD: u32 = 64 << 10;

pub struct Connection {
    pub context: Rc<Context>,
    pub serial: u64,
    pub peer: SocketAddr,
    pub local: SocketAddr,
    pub proxied: Option<Proxied>,
    pub tls: Option<Session>,
    requests: Cell<u64>,
    pinned_pools: OnceCell<PinnedPools>,
    /// A response whose end is that of the connection has broken off.
    pub is_cut_short: Cell<bool>,
    active: Cell<usize>,
    last_active: Cell<Instant>,
    /// How many responses wait for the client to take more.
    awaiting_client: Cell<usize>,
    /// How many pieces of responses have been handed over.
    pieces_sent: Cell<u64>,
    timeouts: Cell<ClientTimeouts>,
    /// Told when the timeouts have changed.
    pub retimed: Notify,
    /// Told when the connection should close after its current requests.
    pub outdated: Notify,
}

/// The two ends of the client's own connection, from a PROXY protocol header.
#[derive(Clone, Copy)]
pub struct Proxied {
    pub source: SocketAddr,
    pub destination: SocketAddr,
}

#[derive(Clone, Copy, PartialEq)]
pub struct ClientTimeouts {
    /// How long a connection may go without a request.
    pub keepalive: Duration,
    /// How long it may go without taking any of a response.
    pub send: Duration,
}

impl Connection {
    pub fn new(
        context: Rc<Context>,
        serial: u64,
        peer: SocketAddr,
        local: SocketAddr,
        proxied: Option<Proxied>,
        tls: Option<Session>,
    ) -> Rc<Self> {
        let last_active = Cell::new(Instant::now());
        Rc::new(Self {
            context,
            serial,
            peer: canonical(peer),
            local: canonical(local),
            proxied,
            tls,
            requests: Cell::new(0),
            pinned_pools: OnceCell::new(),
            is_cut_short: Cell::new(false),
            active: Cell::new(0),
            last_active,
            awaiting_client: Cell::new(0),
            pieces_sent: Cell::new(0),
            timeouts: Cell::new(ClientTimeouts {
                keepalive: IDLE_LIMIT,
                send: SILENCE_LIMIT,
            }),
            retimed: Notify::new(),
            outdated: Notify::new(),
        })
    }

    /// One with the same ends and session, whose requests do not count as this one's.
    pub fn detached_copy(&self) -> Rc<Self> {
        Self::new(
            self.context.clone(),
            self.serial,
            self.peer,
            self.local,
            self.proxied,
            self.tls.clone(),
        )
    }

    /// `None` while a request is under way.
    pub fn idle_since(&self) -> Option<Instant> {
        (self.active.get() == 0).then(|| self.last_active.get())
    }

    /// The size that a request's head may have. It is read before its site is known, so one holds
    /// for all.
    pub fn max_head(&self) -> u32 {
        let routes = self.context.shared.routes.load();
        routes.table.max_request_head.max(MAX_HEAD)
    }

    /// That of the site that the handshake has named, or of the port's default.
    pub fn head_timeout(&self) -> Option<Duration> {
        let table = &self.context.shared.routes.load().table;
        let name = self
            .tls
            .as_ref()
            .and_then(|session| session.server_name.as_deref())
            .unwrap_or_default();
        let site = table
            .site(self.local.port(), self.tls.is_some(), name)
            .ok()
            .flatten();
        site.map_or(&table.rules, |site| &site.rules)
            .client
            .header_timeout
    }

    /// How many requests it has carried, with those under way.
    pub fn requests(&self) -> u64 {
        self.requests.get()
    }

    pub fn active_requests(&self) -> usize {
        self.active.get()
    }

    pub fn timeouts(&self) -> ClientTimeouts {
        self.timeouts.get()
    }

    pub fn set_timeouts(&self, rules: &Rules) {
        let wanted = ClientTimeouts {
            keepalive: rules.client.keepalive_timeout.unwrap_or(IDLE_LIMIT),
            send: rules.client.send_timeout.unwrap_or(SILENCE_LIMIT),
        };
        if self.timeouts.replace(wanted) != wanted {
            self.retimed.notify_waiters();
        }
    }

    /// `None` when no response waits for the client. The same number twice means that it has taken
    /// nothing.
    pub fn sending(&self) -> Option<u64> {
        (self.awaiting_client.get() > 0).then(|| self.pieces_sent.get())
    }

    pub fn began_awaiting_client(&self) {
        self.awaiting_client.update(|count| count + 1);
    }

    pub fn stopped_awaiting_client(&self) {
        self.awaiting_client.update(|count| count - 1);
    }

    pub fn sent_more(&self) {
        self.pieces_sent.update(|count| count + 1);
    }

    pub fn request_began(&self) {
        self.requests.update(|count| count + 1);
        self.active.update(|count| count + 1);
    }

    pub fn request_ended(&self) {
        self.active.update(|count| count - 1);
        self.last_active.set(Instant::now());
    }

    /// The client's own pools, if this request or an earlier one has called for them.
    pub fn pinned_pools(&self, request: &HeaderMap) -> Option<&Rc<Pools>> {
        if !self.is_pinned() && !pinned_pools::is_requested(request) {
            return None;
        }
        let start = || PinnedPools::start(&self.context.shared.request_queue);
        Some(self.pinned_pools.get_or_init(start).pools())
    }

    pub fn is_pinned(&self) -> bool {
        self.pinned_pools.get().is_some()
    }
}
