//! Runs HTTP/1.1 or HTTP/2 on an open connection, until it is idle for long or the proxy stops.

use std::pin::Pin;
use std::rc::Rc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::future::OptionFuture;
use futures_util::stream::FuturesUnordered;
use hyper::body::Incoming;
use hyper::server::conn::{http1, http2};
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncBufRead, AsyncBufReadExt, AsyncRead, AsyncWrite};
use tokio::time::sleep;

use super::cork::{Cork, Corked};
use super::resumable::Resumable;
use super::watchdog::{quiet, stalled, time_to_close};
use super::worker::Worker;
use crate::proxy::{self, Connection, HangUp, ResponseBody};
use crate::upstream::{LocalExecutor, Upload};

pub(super) const HEAD_LIMIT: u32 = 64 << 10;
pub(super) const MOST_STREAMS: u32 = 128;
/// What a connection, or an HTTP/2 stream, holds for a client that reads slowly. It must have room for a head.
const BUFFER_LIMIT: usize = HEAD_LIMIT as usize;
/// Streams that were reset before we had looked at them. A browser that leaves a page cancels all of its own.
const MOST_UNSEEN_RESETS: usize = 2 * MOST_STREAMS as usize;
const REST_AFTER: Duration = Duration::from_millis(250);

pub trait Stream: AsyncBufRead + AsyncRead + AsyncWrite + Unpin + Send + 'static {}
impl<T: AsyncBufRead + AsyncRead + AsyncWrite + Unpin + Send + 'static> Stream for T {}

pub async fn serve(worker: &Worker, stream: impl Stream, connection: &Rc<Connection>, http2: bool) {
    if http2 {
        return Box::pin(serve_http2(worker, stream, connection)).await;
    }
    let mut resting = Some(Resumable::new(stream));
    // hyper and its buffers exist only while the client is active.
    while let Some(mut stream) = resting {
        tokio::select! {
            biased;
            _ = stream.inner().fill_buf() => {}
            () = time_to_close(worker, connection) => return,
        }
        resting = Box::pin(serve_http1(worker, stream, connection)).await;
    }
}

fn handle(
    connection: &Rc<Connection>,
    request: http::Request<Incoming>,
) -> impl Future<Output = Result<http::Response<ResponseBody>, HangUp>> + use<> {
    proxy::handle(connection.clone(), request.map(Upload::new))
}

async fn serve_http2(worker: &Worker, stream: impl Stream, connection: &Rc<Connection>) {
    let mut builder = http2::Builder::new(LocalExecutor);
    // A held upload keeps its stream's window. The connection's must have room for others beside it.
    builder.initial_stream_window_size(256 << 10).initial_connection_window_size(4 << 20);
    builder.max_concurrent_streams(MOST_STREAMS).max_header_list_size(HEAD_LIMIT).max_send_buf_size(BUFFER_LIMIT);
    builder.max_pending_accept_reset_streams(MOST_UNSEEN_RESETS);
    // Boxed, because it is moved several times on its way into a task.
    let (service, (stream, cork)) = (service_fn(|request| Box::pin(handle(connection, request))), Cork::pair(stream));
    let mut corked = Corked { serving: builder.serve_connection(TokioIo::new(stream), service), cork };
    supervise(worker, connection, &mut corked, |mut corked| Pin::new(&mut corked.serving).graceful_shutdown(), None)
        .await;
}

/// Gives the stream back when the client has gone quiet between two requests.
async fn serve_http1<S: Stream>(
    worker: &Worker,
    stream: Resumable<S>,
    connection: &Rc<Connection>,
) -> Option<Resumable<S>> {
    let mut builder = http1::Builder::new();
    builder
        .title_case_headers(true)
        .header_read_timeout(None)
        .max_buf_size(BUFFER_LIMIT)
        .max_header_size(HEAD_LIMIT as usize);
    let is_flushed = stream.is_flushed.clone();
    let service = service_fn(|request| handle(connection, request));
    let mut serving = builder.serve_connection(TokioIo::new(stream), service).with_upgrades();
    let is_resting =
        supervise(worker, connection, &mut serving, |serving| serving.graceful_shutdown(), Some(&is_flushed)).await;
    let parts = serving.into_parts().filter(|_| is_resting)?;
    Some(parts.io.into_inner().with_unread(&parts.read_buf))
}

/// Returns when hyper holds nothing that it cannot hand back.
async fn time_to_rest(connection: &Connection, is_flushed: &AtomicBool) {
    loop {
        let is_busy = connection.idle_since().is_none() || connection.has_unread_body.get();
        sleep(if is_busy { REST_AFTER * 8 } else { REST_AFTER }).await;
        let is_idle = connection.idle_since().is_some_and(|since| since.elapsed() >= REST_AFTER / 2);
        if is_idle && is_flushed.load(Relaxed) && !connection.has_unread_body.get() {
            return;
        }
    }
}

/// Says whether it has ended in order to rest. Only HTTP/1.1 does, and only there is `is_flushed` known.
async fn supervise<F: Future + Unpin>(
    worker: &Worker,
    connection: &Connection,
    serving: &mut F,
    close: fn(Pin<&mut F>),
    is_flushed: Option<&AtomicBool>,
) -> bool {
    let verdict = Box::pin(async {
        tokio::select! {
            biased;
            () = time_to_close(worker, connection) => None,
            () = stalled(connection) => Some(false),
            Some(()) = OptionFuture::from(is_flushed.map(|is_flushed| time_to_rest(connection, is_flushed))) => Some(true),
        }
    });
    // This gives the timers a waker of their own, so that a request's wake-ups do not poll them.
    let mut verdict = FuturesUnordered::from_iter([verdict]);
    tokio::select! {
        biased;
        _ = &mut *serving => return false,
        verdict = verdict.next() => if let Some(Some(is_resting)) = verdict {
            return is_resting;
        },
    }
    close(Pin::new(serving));
    Box::pin(async {
        tokio::select! {
            _ = serving => {}
            () = quiet(worker, connection, || is_flushed.is_none_or(|is_flushed| !is_flushed.load(Relaxed))) => {}
            () = stalled(connection) => {}
        }
    })
    .await;
    false
}
