//! Runs HTTP/1.1 or HTTP/2 on an open connection, until it is idle for long or the proxy stops.

use std::pin::Pin;
use std::rc::Rc;
use std::time::Duration;

use hyper::body::Incoming;
use hyper::server::conn::{http1, http2};
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::time::{Instant, sleep, timeout, timeout_at};

use super::worker::Worker;
use crate::proxy::{self, Connection};
use crate::upstream::{LocalExecutor, Upload};

/// How long a closing connection gets to write out the end of its last response.
const FLUSH_TIME: Duration = Duration::from_secs(2);
const CLOSING_CHECK: Duration = Duration::from_millis(100);
pub(super) const HEAD_LIMIT: u32 = 64 << 10;
const BUFFER_LIMIT: usize = 256 << 10;
pub(super) const MOST_STREAMS: u32 = 128;

pub async fn serve(
    worker: &Worker,
    stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
    connection: Rc<Connection>,
    http2: bool,
) {
    let for_requests = connection.clone();
    let service = service_fn(move |request: http::Request<Incoming>| {
        proxy::handle(for_requests.clone(), request.map(Upload::new))
    });
    let io = TokioIo::new(stream);
    if http2 {
        let mut builder = http2::Builder::new(LocalExecutor);
        // A held upload keeps its stream's window. The connection's must have room for others beside it.
        builder.initial_stream_window_size(256 << 10).initial_connection_window_size(4 << 20);
        builder.max_concurrent_streams(MOST_STREAMS).max_header_list_size(HEAD_LIMIT).max_send_buf_size(BUFFER_LIMIT);
        supervise(worker, &connection, Box::pin(builder.serve_connection(io, service)), |serving| {
            serving.graceful_shutdown()
        })
        .await;
    } else {
        let mut builder = http1::Builder::new();
        builder
            .title_case_headers(true)
            .header_read_timeout(None)
            .max_buf_size(BUFFER_LIMIT)
            .max_header_size(HEAD_LIMIT as usize);
        supervise(worker, &connection, Box::pin(builder.serve_connection(io, service).with_upgrades()), |serving| {
            serving.graceful_shutdown()
        })
        .await;
    }
}

async fn supervise<F: Future>(
    worker: &Worker,
    connection: &Connection,
    mut serving: Pin<Box<F>>,
    close: fn(Pin<&mut F>),
) {
    tokio::select! {
        biased;
        _ = &mut serving => return,
        () = time_to_close(worker, connection) => close(serving.as_mut()),
        () = stalled(connection) => return,
    }
    tokio::select! {
        _ = serving => {}
        () = quiet(connection) => {}
        () = stalled(connection) => {}
    }
}

/// A client that never acknowledges GOAWAY, or never completes a head, would keep a closing connection open.
pub(super) async fn quiet(connection: &Connection) {
    sleep(CLOSING_CHECK).await;
    while connection.idle_since().is_none_or(|since| since.elapsed() < FLUSH_TIME) {
        sleep(CLOSING_CHECK).await;
    }
}

/// Returns when the client has taken nothing for a whole send timeout. It would hold its backend for ever.
pub(super) async fn stalled(connection: &Connection) {
    loop {
        let before = connection.sending();
        let is_over = timeout(connection.timeouts().1.max(CLOSING_CHECK), connection.retimed.notified()).await.is_err();
        if is_over && before.is_some() && connection.sending() == before {
            return;
        }
    }
}

pub(super) async fn time_to_close(worker: &Worker, connection: &Connection) {
    // One timer for the connection, and none for each request.
    let idle = async {
        while connection.idle_since().is_none_or(|since| since.elapsed() < connection.timeouts().0) {
            let deadline =
                connection.idle_since().unwrap_or_else(|| Instant::now() + CLOSING_CHECK) + connection.timeouts().0;
            let _ = timeout_at(deadline, connection.retimed.notified()).await;
        }
    };
    tokio::select! {
        biased;
        () = idle => {}
        () = worker.stopping.cancelled() => {}
        () = connection.outdated.notified() => {}
    }
}
