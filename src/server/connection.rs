//! One TCP connection, from its first byte to the start of HTTP.

use std::io;
use std::net::SocketAddr;
use std::rc::Rc;
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::sleep;
use tokio_rustls::server::TlsStream;

use super::worker::{Counted, Worker};
use super::{http, proxy_protocol};
use crate::proxy::Connection;
use crate::tls;

/// For the PROXY header, the TLS handshake and the first byte, together.
const OPENING_TIMEOUT: Duration = Duration::from_secs(30);
/// At shutdown: enough to finish a handshake, and too little for a silent client to hold us up.
const OPENING_GRACE: Duration = Duration::from_millis(500);
const PLAIN_ON_TLS_PORT: &[u8] =
    b"HTTP/1.1 400 Bad Request\r\nServer: gangplank\r\nContent-Type: text/plain\r\nContent-Length: 42\r\n\
    Connection: close\r\n\r\nThis port speaks HTTPS. Use https:// here\n";

enum Stream {
    Plain(TcpStream),
    Tls(Box<TlsStream<TcpStream>>),
}

pub async fn serve(worker: Rc<Worker>, stream: std::net::TcpStream, peer: SocketAddr, tls: bool, counted: Counted) {
    let give_up = async {
        let _ = tokio::time::timeout(OPENING_TIMEOUT, worker.stopping.cancelled()).await;
        sleep(OPENING_GRACE).await;
    };
    // Each stage is boxed, so that an idle connection keeps the memory of the last one only.
    let opened = Box::pin(async {
        tokio::select! {
            biased;
            opened = open(&worker, stream, peer, tls, counted.serial) => opened,
            () = give_up => Err(io::ErrorKind::TimedOut.into()),
        }
    });
    match opened.await {
        Ok((Stream::Plain(stream), connection, http2)) => http::serve(&worker, stream, connection, http2).await,
        Ok((Stream::Tls(stream), connection, http2)) => http::serve(&worker, stream, connection, http2).await,
        Err(error) => tracing::debug!("a connection from {peer} ended early: {error}"),
    }
}

/// Also says whether the client speaks HTTP/2.
async fn open(
    worker: &Worker,
    stream: std::net::TcpStream,
    peer: SocketAddr,
    tls: bool,
    serial: u64,
) -> io::Result<(Stream, Rc<Connection>, bool)> {
    let mut stream = TcpStream::from_std(stream)?;
    let (local, metrics) = (stream.local_addr()?, &worker.plane.proxy.metrics);
    metrics.note_peer(peer.ip());
    let proxied = if worker.plane.proxy_protocol { proxy_protocol::read(&mut stream).await? } else { None };
    let connection = |session| Connection::new(worker.context.clone(), serial, (peer, local), proxied, session);
    let mut first = [0; 4];
    let seen = stream.peek(&mut first).await?;
    if !tls {
        return Ok((
            Stream::Plain(stream),
            connection(None),
            worker.plane.cleartext_http2 && first[..seen] == *b"PRI ",
        ));
    }
    if first[0].is_ascii_uppercase() {
        // Closing with the request unread would reset the connection before the answer is seen.
        let _ = stream.read(&mut vec![0; 16 << 10]).await?;
        stream.write_all(PLAIN_ON_TLS_PORT).await?;
        return Err(io::Error::other("it spoke plain HTTP to the HTTPS port"));
    }
    let accepted = tls::accept(stream, local.port(), &worker.plane.handshakes, &worker.plane.proxy.challenges).await;
    let (stream, session) = metrics.handshakes.count(accepted)?;
    let http2 = stream.get_ref().1.alpn_protocol() == Some(b"h2");
    Ok((Stream::Tls(Box::new(stream)), connection(Some(session)), http2))
}
