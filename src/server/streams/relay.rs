//! Passes bytes both ways. Each direction ends by itself, as TCP's do.

use std::future::poll_fn;
use std::io;
use std::pin::{Pin, pin};
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt, split};
use tokio::net::TcpStream;
use tokio::net::tcp::{ReadHalf, WriteHalf};
use tokio::time::sleep;
use tokio_util::io::poll_read_buf;

use super::record::Record;
use super::splice;
use crate::server::socket::LINGER_TIMEOUT;
use crate::server::worker::Worker;

/// A read that fills this is taken for the start of a transfer.
const CHUNK: usize = 16 << 10;
/// While the ports are handed over, new clients wait for those that are still open.
const IDLE_LIMIT_AT_HANDOVER: Duration = Duration::from_secs(2);

pub async fn between_sockets(
    worker: &Worker,
    record: &Record,
    mut client: TcpStream,
    mut backend: TcpStream,
) {
    let (from_client, to_client) = client.split();
    let (from_backend, to_backend) = backend.split();
    let up = pass(from_client, to_backend, |bytes| {
        record.count_received(bytes)
    });
    let down = pass(from_backend, to_client, |bytes| record.count_sent(bytes));
    supervise(worker, record, up, down).await;
}

/// Where one side has TLS, or is a Unix socket.
pub async fn between_streams(
    worker: &Worker,
    record: &Record,
    client: impl AsyncRead + AsyncWrite,
    backend: impl AsyncRead + AsyncWrite,
) {
    let (from_client, to_client) = split(client);
    let (from_backend, to_backend) = split(backend);
    let up = copy(from_client, to_backend, |bytes| {
        record.count_received(bytes)
    });
    let down = copy(from_backend, to_client, |bytes| record.count_sent(bytes));
    supervise(worker, record, up, down).await;
}

async fn supervise(
    worker: &Worker,
    record: &Record,
    up: impl Future<Output = io::Result<()>>,
    down: impl Future<Output = io::Result<()>>,
) {
    let both = async {
        let mut up = pin!(up);
        let mut down = pin!(down);
        tokio::select! {
            sent = &mut up => match sent {
                // A client that has finished sending may still be owed an answer.
                Ok(()) => drop(down.await),
                // A backend that has closed may have said why.
                Err(_) => finish(record, down).await,
            },
            answered = &mut down => if answered.is_ok() {
                finish(record, up).await;
            },
        }
    };
    let handed_over = async {
        worker.handover_grace_ended().await;
        record.silent_for(IDLE_LIMIT_AT_HANDOVER).await;
    };
    tokio::select! {
        biased;
        () = both => {}
        () = record.silent_for(record.stream.idle_limit) => {}
        () = handed_over => {}
    }
}

/// The remaining direction, for as long as it is busy.
async fn finish(record: &Record, direction: impl Future) {
    let silence = async {
        sleep(LINGER_TIMEOUT).await;
        record.silent_for(LINGER_TIMEOUT).await;
    };
    tokio::select! {
        biased;
        _ = direction => {}
        () = silence => {}
    }
}

async fn pass(
    mut from: ReadHalf<'_>,
    mut to: WriteHalf<'_>,
    count: impl Fn(usize),
) -> io::Result<()> {
    let outcome = async {
        loop {
            match copy_chunk(&mut from, &mut to, &count).await? {
                0 => return Ok(()),
                CHUNK.. => splice::move_available(from.as_ref(), to.as_ref(), &count).await?,
                _ => {}
            }
        }
    };
    outcome.await.and(to.shutdown().await)
}

async fn copy(
    mut from: impl AsyncRead + Unpin,
    mut to: impl AsyncWrite + Unpin,
    count: impl Fn(usize),
) -> io::Result<()> {
    let outcome = async {
        while copy_chunk(&mut from, &mut to, &count).await? > 0 {}
        Ok(())
    };
    outcome.await.and(to.shutdown().await)
}

/// The buffer exists only while it has bytes in it.
async fn copy_chunk(
    from: &mut (impl AsyncRead + Unpin),
    to: &mut (impl AsyncWrite + Unpin),
    count: &impl Fn(usize),
) -> io::Result<usize> {
    let read = poll_fn(|cx| {
        let mut chunk = Vec::with_capacity(CHUNK);
        poll_read_buf(Pin::new(&mut *from), cx, &mut chunk).map_ok(|_| chunk)
    });
    let chunk = read.await?;
    to.write_all(&chunk).await?;
    to.flush().await?;
    count(chunk.len());
    Ok(chunk.len())
}
