//! One TCP connection: what comes before HTTP, and after it.

use std::io;
use std::net::SocketAddr;
use std::rc::Rc;
use std::time::Duration;

use futures_util::future::OptionFuture;
use tokio::io::{AsyncBufReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::sync::oneshot;
use tokio::time::sleep;
use tokio_rustls::server::TlsStream;

use super::overload;
use crate::proxy::{self, Connection, Proxied, Refusal};
use crate::server::http::{http1, http2};
use crate::server::proxy_protocol;
use crate::server::socket::{self, OPENING_TIMEOUT, Socket};
use crate::server::streams::route::Entrance;
use crate::server::streams::{self, passthrough};
use crate::server::worker::{ConnectionGuard, HANDOVER_GRACE, Worker};
use crate::tls;

/// At shutdown: enough to finish a handshake, and too little for a silent client to hold us up.
const OPENING_GRACE: Duration = Duration::from_millis(500);
const PLAIN_ON_TLS_PORT: &[u8] = b"HTTP/1.1 400 Bad Request\r\nServer: gangplank\r\n\
    Content-Type: text/plain\r\nContent-Length: 42\r\nConnection: close\r\n\r\n\
    This port speaks HTTPS. Use https:// here\n";

enum Opened {
    Http(Ready),
    Passthrough(Box<(Socket, Entrance, Proxied)>),
}

/// A connection that is ready for its first request.
struct Ready {
    stream: Stream,
    connection: Rc<Connection>,
    is_http2: bool,
}

enum Stream {
    Plain(Socket),
    Tls(Box<TlsStream<Socket>>),
}

pub async fn serve(
    worker: Rc<Worker>,
    stream: std::net::TcpStream,
    peer: SocketAddr,
    tls: bool,
    mut guard: ConnectionGuard,
) {
    let mut returned = None;
    // Each stage is boxed, so that an idle connection keeps the memory of the last one only.
    let opened = Box::pin(async {
        let give_up = async {
            let _ = tokio::time::timeout(OPENING_TIMEOUT, worker.stopping.cancelled()).await;
            sleep(OPENING_GRACE).await;
            if worker.is_handing_over() {
                sleep(HANDOVER_GRACE).await;
            }
        };
        tokio::select! {
            biased;
            opened = open(&worker, stream, peer, tls, &mut guard, &mut returned) => opened,
            () = give_up => Err(io::ErrorKind::TimedOut.into()),
        }
    });
    let is_cut_short = match opened.await {
        Ok(Opened::Passthrough(parts)) => {
            let (socket, entrance, ends) = *parts;
            Box::pin(streams::tcp::pass(&worker, socket, entrance, ends)).await;
            false
        }
        Ok(Opened::Http(Ready {
            stream,
            connection,
            is_http2,
        })) => {
            match stream {
                Stream::Plain(stream) if is_http2 => {
                    Box::pin(http2::serve(&worker, stream, &connection)).await
                }
                Stream::Plain(stream) => Box::pin(http1::serve(&worker, stream, &connection)).await,
                Stream::Tls(stream) if is_http2 => {
                    Box::pin(http2::serve(&worker, stream, &connection)).await
                }
                Stream::Tls(stream) => Box::pin(http1::serve(&worker, stream, &connection)).await,
            }
            connection.is_cut_short.get()
        }
        Err(error) => {
            tracing::debug!("a connection from {peer} ended early: {error}");
            error.kind() == io::ErrorKind::TimedOut
        }
    };
    match OptionFuture::from(returned).await {
        Some(Ok(tcp)) if is_cut_short => socket::reset(&tcp),
        Some(Ok(tcp)) if worker.is_handing_over() => {
            let _ = Box::pin(tokio::time::timeout(HANDOVER_GRACE, socket::linger(tcp))).await;
        }
        Some(Ok(tcp)) => {
            Box::pin(worker.stopping.run_until_cancelled(socket::linger(tcp))).await;
        }
        _ => {}
    }
}

/// `returned` is where the socket comes back to be closed, also after a failure.
async fn open(
    worker: &Worker,
    stream: std::net::TcpStream,
    peer: SocketAddr,
    tls: bool,
    guard: &mut ConnectionGuard,
    returned: &mut Option<oneshot::Receiver<TcpStream>>,
) -> io::Result<Opened> {
    let local = stream.local_addr()?;
    let (mut stream, back) = Socket::new(TcpStream::from_std(stream)?);
    *returned = Some(back);
    let proxied = if worker.plane.proxy.proxy_protocol {
        proxy_protocol::read(&mut stream).await?
    } else {
        None
    };
    if !guard
        .permit
        .admit_address(proxied.map_or(peer, |ends| ends.source).ip())
    {
        // Lingering would let the address keep a place after all.
        *returned = None;
        stream.write_all(overload::response(tls)).await?;
        stream.shutdown().await?;
        return Err(io::Error::other("its address has too many connections"));
    }
    let connection = |session| {
        Connection::new(
            worker.context.clone(),
            guard.serial,
            peer,
            local,
            proxied,
            session,
        )
    };
    let first = stream.fill_buf().await?;
    if !tls {
        let is_http2 = worker.plane.cleartext_http2 && first.starts_with(b"PRI ");
        return Ok(Opened::Http(Ready {
            stream: Stream::Plain(stream),
            connection: connection(None),
            is_http2,
        }));
    }
    if first.first().is_some_and(u8::is_ascii_uppercase) {
        drop(proxy::refuse(
            connection(None),
            http1::unreadable(first, Refusal::Malformed),
        ));
        stream.write_all(PLAIN_ON_TLS_PORT).await?;
        return Err(io::Error::other("it spoke plain HTTP to the HTTPS port"));
    }
    let plane = &worker.plane;
    let has_passthrough = !plane.proxy.routes.load().table.passthroughs.is_empty();
    if has_passthrough
        && let Some(entrance) =
            Box::pin(passthrough::find(worker, &mut stream, local.port())).await?
    {
        let ends = streams::tcp::ends(proxied, peer, local);
        return Ok(Opened::Passthrough(Box::new((stream, entrance, ends))));
    }
    let accepted = tls::accept(
        stream,
        local.port(),
        &plane.handshakes,
        &plane.proxy.challenges,
        plane.demands.as_ref(),
    )
    .await;
    let (stream, session) = plane.proxy.metrics.handshakes.count(accepted)?;
    let is_http2 = stream.get_ref().1.alpn_protocol() == Some(b"h2");
    Ok(Opened::Http(Ready {
        stream: Stream::Tls(Box::new(stream)),
        connection: connection(Some(session)),
        is_http2,
    }))
}
