//! When a connection has been idle or stuck for too long.

use std::time::Duration;

use tokio::time::{Instant, sleep, timeout, timeout_at};

use super::worker::Worker;
use crate::proxy::Connection;

/// How long a closing connection gets to write out the end of its last response.
const FLUSH_TIME: Duration = Duration::from_secs(2);
const CLOSING_CHECK: Duration = Duration::from_millis(100);
/// Near the limit on connections, one that has been idle this long makes way.
const IDLE_LIMIT_WHEN_CROWDED: Duration = Duration::from_secs(3);

/// A client that never acknowledges GOAWAY, or never completes a head, would keep a closing
/// connection open. But the end of a response counts as sent when it is only in a buffer.
pub async fn quiet(worker: &Worker, connection: &Connection, may_hold_data: impl Fn() -> bool) {
    loop {
        let is_urgent = worker.stopping.is_cancelled() || worker.plane.admission.is_crowded();
        let patience = if may_hold_data() && !is_urgent { connection.timeouts().1 } else { FLUSH_TIME };
        sleep(CLOSING_CHECK).await;
        if connection.idle_since().is_some_and(|since| since.elapsed() >= patience.max(FLUSH_TIME)) {
            return;
        }
    }
}

/// Returns when the client has taken nothing for a whole send timeout. It would hold its backend for ever.
pub async fn stalled(connection: &Connection) {
    loop {
        let before = connection.sending();
        let is_over = timeout(connection.timeouts().1.max(CLOSING_CHECK), connection.retimed.notified()).await.is_err();
        if is_over && before.is_some() && connection.sending() == before {
            return;
        }
    }
}

pub async fn time_to_close(worker: &Worker, connection: &Connection) {
    // One timer for the connection, and none for each request.
    let idle = async {
        while connection.idle_since().is_none_or(|since| since.elapsed() < connection.timeouts().0) {
            let deadline =
                connection.idle_since().unwrap_or_else(|| Instant::now() + CLOSING_CHECK) + connection.timeouts().0;
            let _ = timeout_at(deadline, connection.retimed.notified()).await;
        }
    };
    let crowded_out = async {
        worker.crowded.notified().await;
        while connection.idle_since().is_none_or(|since| since.elapsed() < IDLE_LIMIT_WHEN_CROWDED) {
            worker.crowded.notified().await;
        }
    };
    tokio::select! {
        biased;
        () = idle => {}
        () = crowded_out => {}
        () = worker.stopping.cancelled() => {}
        () = connection.outdated.notified() => {}
    }
}
