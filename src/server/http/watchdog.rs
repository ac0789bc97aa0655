//! When a connection has been idle or stuck for too long.

use std::cell::Cell;
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use tokio::time::{Instant, sleep, timeout, timeout_at};

use crate::proxy::Connection;
use crate::server::worker::Worker;

/// How long a closing connection gets to write out the end of its last response.
const FLUSH_TIME: Duration = Duration::from_secs(2);
const CLOSING_CHECK: Duration = Duration::from_millis(100);
/// Near the limit on connections, one that has been idle this long is closed.
const IDLE_TIMEOUT_NEAR_LIMIT: Duration = Duration::from_secs(3);

/// Where a response is when its request counts as ended.
#[derive(Clone, Copy, PartialEq)]
pub enum ResponseEnd {
    Written,
    /// Its end may still be in a library's buffer.
    Buffered,
}

/// Runs a connection. When it is time to close, it sets `is_closing` and lets the requests in
/// flight finish. `None` when the connection had to be cut.
pub async fn supervise<F: Future + Unpin>(
    worker: &Worker,
    connection: &Connection,
    mut serving: F,
    is_closing: &Cell<bool>,
    response_end: ResponseEnd,
) -> Option<F::Output> {
    let is_stalled = Box::pin(async {
        tokio::select! {
            biased;
            () = time_to_close(worker, connection) => false,
            () = stalled(connection) => true,
        }
    });
    // This gives the timers a waker of their own, so that a request's wake-ups do not poll them.
    let mut is_stalled = FuturesUnordered::from_iter([is_stalled]);
    tokio::select! {
        biased;
        outcome = &mut serving => return Some(outcome),
        is_stalled = is_stalled.next() => if is_stalled == Some(true) {
            return None;
        },
    }
    is_closing.set(true);
    Box::pin(async {
        tokio::select! {
            biased;
            outcome = serving => Some(outcome),
            () = drained(worker, connection, response_end) => None,
            () = stalled(connection) => None,
        }
    })
    .await
}

/// A client that never acknowledges GOAWAY, or never completes a head, would keep a closing
/// connection open.
pub async fn drained(worker: &Worker, connection: &Connection, response_end: ResponseEnd) {
    let began = Instant::now();
    loop {
        let is_urgent = worker.stopping.is_cancelled() || worker.plane.admission.is_near_limit();
        let grace = if response_end == ResponseEnd::Buffered && !is_urgent {
            connection.timeouts().send
        } else {
            FLUSH_TIME
        };
        sleep(CLOSING_CHECK).await;
        // A request that was sent before the client heard of the close may be on its way.
        let idle_since = match connection.idle_since() {
            Some(since) if worker.is_handing_over() => Some(since.max(began)),
            since => since,
        };
        if idle_since.is_some_and(|since| since.elapsed() >= grace.max(FLUSH_TIME)) {
            return;
        }
    }
}

/// Returns when the client has taken nothing for a whole send timeout. It would hold its backend
/// for ever.
pub async fn stalled(connection: &Connection) {
    loop {
        let before = connection.sending();
        let is_over = timeout(
            connection.timeouts().send.max(CLOSING_CHECK),
            connection.retimed.notified(),
        )
        .await
        .is_err();
        if is_over && before.is_some() && connection.sending() == before {
            return;
        }
    }
}

pub async fn time_to_close(worker: &Worker, connection: &Connection) {
    // One timer for the connection, and none for each request.
    let idle = async {
        while connection
            .idle_since()
            .is_none_or(|since| since.elapsed() < connection.timeouts().keepalive)
        {
            let deadline = connection
                .idle_since()
                .unwrap_or_else(|| Instant::now() + CLOSING_CHECK)
                + connection.timeouts().keepalive;
            let _ = timeout_at(deadline, connection.retimed.notified()).await;
        }
    };
    let evicted = async {
        worker.near_limit.notified().await;
        while connection
            .idle_since()
            .is_none_or(|since| since.elapsed() < IDLE_TIMEOUT_NEAR_LIMIT)
        {
            worker.near_limit.notified().await;
        }
    };
    tokio::select! {
        biased;
        () = idle => {}
        () = evicted => {}
        () = worker.stopping.cancelled() => {}
        () = connection.outdated.notified() => {}
    }
}
