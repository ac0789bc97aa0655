//! What one TCP connection or UDP session has done, for the metrics and the log.

use std::cell::{Cell, OnceCell};
use std::net::SocketAddr;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use tokio::time::{Instant, sleep_until};

use crate::model::Stream;
use crate::observe::{StreamMeter, StreamOutcome};
use crate::proxy::{Context, Proxied, StreamLine};

/// It is logged when it is dropped.
pub struct Record {
    context: Rc<Context>,
    pub stream: Arc<Stream>,
    pub ends: Proxied,
    pub server_name: OnceCell<String>,
    meter: Arc<StreamMeter>,
    began: Instant,
    outcome: Cell<StreamOutcome>,
    backend: Cell<Option<SocketAddr>>,
    received_bytes: Cell<u64>,
    sent_bytes: Cell<u64>,
    last_active: Cell<Instant>,
}

impl Record {
    pub fn begin(context: &Rc<Context>, stream: &Arc<Stream>, ends: Proxied) -> Self {
        let meter = context.shared.metrics.streams.of(&stream.name);
        meter.open.fetch_add(1, Relaxed);
        let now = Instant::now();
        Self {
            context: context.clone(),
            stream: stream.clone(),
            ends,
            server_name: OnceCell::new(),
            meter,
            began: now,
            outcome: Cell::new(StreamOutcome::NoBackend),
            backend: Cell::new(None),
            received_bytes: Cell::new(0),
            sent_bytes: Cell::new(0),
            last_active: Cell::new(now),
        }
    }

    pub fn decide(&self, outcome: StreamOutcome) {
        self.outcome.set(outcome);
        self.meter.of(outcome).add(1);
    }

    pub fn pass_to(&self, backend: Option<SocketAddr>) {
        self.decide(StreamOutcome::Passed);
        self.backend.set(backend);
        self.last_active.set(Instant::now());
    }

    pub fn count_received(&self, bytes: usize) {
        self.received_bytes.update(|sum| sum + bytes as u64);
        self.meter.received_bytes.add(bytes as u64);
        self.last_active.set(Instant::now());
    }

    pub fn count_sent(&self, bytes: usize) {
        self.sent_bytes.update(|sum| sum + bytes as u64);
        self.meter.sent_bytes.add(bytes as u64);
        self.last_active.set(Instant::now());
    }

    pub fn last_active(&self) -> Instant {
        self.last_active.get()
    }

    /// Returns when nothing has passed in either direction for this long.
    pub async fn silent_for(&self, limit: Duration) {
        while self.last_active().elapsed() < limit {
            sleep_until(self.last_active() + limit).await;
        }
    }
}

impl Drop for Record {
    fn drop(&mut self) {
        self.meter.open.fetch_sub(1, Relaxed);
        // As in nginx, a `stream` block logs nothing.
        let log = self.context.access_log.as_ref();
        let Some(log) = log.filter(|_| self.stream.upstream().is_some()) else {
            return;
        };
        let line = StreamLine {
            stream: &self.stream,
            server_name: self.server_name.get().map(String::as_str),
            client: self.ends.source,
            local: self.ends.destination,
            backend: self.backend.get(),
            status: self.outcome.get().status(),
            received_bytes: self.received_bytes.get(),
            sent_bytes: self.sent_bytes.get(),
            duration: self.began.elapsed(),
        };
        line.record_in(log);
    }
}
