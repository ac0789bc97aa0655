//! What a request knows of the connection that it came on.

use std::cell::Cell;
use std::net::SocketAddr;
use std::rc::Rc;

use tokio::sync::Notify;
use tokio::time::Instant;

use super::Context;
use super::exchange::Exchange;
use super::pages::Refusal;
use crate::model::Site;
use crate::tls::Session;

pub struct Connection {
    pub context: Rc<Context>,
    pub serial: u64,
    pub peer: SocketAddr,
    pub local: SocketAddr,
    pub proxied: Option<Proxied>,
    pub tls: Option<Session>,
    pub requests: Cell<u64>,
    active: Cell<usize>,
    last_active: Cell<Instant>,
    /// Told when the connection should close after its current requests.
    pub outdated: Notify,
}

/// The two ends of the client's own connection, from a PROXY protocol header.
#[derive(Clone, Copy)]
pub struct Proxied {
    pub source: SocketAddr,
    pub destination: SocketAddr,
}

impl Connection {
    pub fn new(
        context: Rc<Context>,
        serial: u64,
        (peer, local): (SocketAddr, SocketAddr),
        proxied: Option<Proxied>,
        tls: Option<Session>,
    ) -> Rc<Self> {
        let last_active = Cell::new(Instant::now());
        Rc::new(Self {
            context,
            serial,
            peer,
            local,
            proxied,
            tls,
            requests: Cell::new(0),
            active: Cell::new(0),
            last_active,
            outdated: Notify::new(),
        })
    }

    /// `None` while a request is under way.
    pub fn idle_since(&self) -> Option<Instant> {
        (self.active.get() == 0).then(|| self.last_active.get())
    }

    pub(super) fn request_began(&self) {
        self.requests.update(|count| count + 1);
        self.active.update(|count| count + 1);
    }

    pub(super) fn request_ended(&self) {
        self.active.update(|count| count - 1);
        self.last_active.set(Instant::now());
    }

    /// A handshake is made for one host, but the requests after it may name any other.
    pub(super) fn check_made_for(&self, site: &Site, exchange: &Exchange) -> Result<(), Refusal> {
        let is_fit = |session: &&Session| {
            session.profile.protects_like(&site.tls)
                && (site.tls.http3 || exchange.head.version != http::Version::HTTP_3)
        };
        let Some(session) = self.tls.as_ref().filter(|session| !is_fit(session)) else {
            return Ok(());
        };
        if session.server_name.as_deref() == Some(&exchange.host) {
            // The site's own rules have changed since.
            self.outdated.notify_one();
        }
        Err(Refusal::Misdirected)
    }
}
