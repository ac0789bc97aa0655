//! One connection to a TCP port or a passthrough host.

use std::net::SocketAddr;
use std::rc::Rc;

use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;
use tokio::time::timeout;
use tokio_rustls::server::TlsStream;

use super::record::Record;
use super::relay;
use super::route::{Entrance, admits, connect_backend};
use crate::model::canonical;
use crate::observe::StreamOutcome;
use crate::proxy::Proxied;
use crate::server::proxy_protocol;
use crate::server::socket::{OPENING_TIMEOUT, Socket};
use crate::server::worker::{ConnectionGuard, Worker};
use crate::tls;
use crate::upstream::{BackendSocket, Lease};

pub async fn serve(
    worker: Rc<Worker>,
    client: std::net::TcpStream,
    peer: SocketAddr,
    mut guard: ConnectionGuard,
) -> Option<()> {
    let local = canonical(client.local_addr().ok()?);
    let entrance = Entrance::Port { local, udp: false };
    let (mut socket, _) = Socket::new(TcpStream::from_std(client).ok()?);
    let stream = entrance
        .stream(&worker.plane.proxy.routes.load().table)?
        .clone();
    // nginx-proxy's ENABLE_PROXY_PROTOCOL does not reach into `stream` blocks.
    let proxied = if worker.plane.proxy.proxy_protocol && stream.upstream().is_some() {
        let header = timeout(OPENING_TIMEOUT, proxy_protocol::read(&mut socket));
        header.await.ok()?.ok()?
    } else {
        None
    };
    let ends = ends(proxied, peer, local);
    guard.permit.admit_address(ends.source.ip()).then_some(())?;
    pass(&worker, socket, entrance, ends).await
}

/// The client's address, and the one that it has connected to.
pub fn ends(proxied: Option<Proxied>, peer: SocketAddr, local: SocketAddr) -> Proxied {
    Proxied {
        source: canonical(proxied.map_or(peer, |ends| ends.source)),
        destination: canonical(proxied.map_or(local, |ends| ends.destination)),
    }
}

pub async fn pass(
    worker: &Worker,
    socket: Socket,
    entrance: Entrance,
    ends: Proxied,
) -> Option<()> {
    let routes = worker.plane.proxy.routes.load_full();
    let record = Record::begin(&worker.context, entrance.stream(&routes.table)?, ends);
    let is_admitted = admits(
        &worker.plane.proxy,
        &routes,
        &record.stream,
        ends.source.ip(),
    );
    drop(routes);
    if let Entrance::Passthrough { server_name, .. } = &entrance
        && !server_name.is_empty()
    {
        let _ = record.server_name.set(server_name.clone());
    }
    let passed = if !is_admitted {
        Err(StreamOutcome::Refused)
    } else if record.stream.tls_sites.is_empty() {
        pass_unchanged(worker, socket, &entrance, &record).await
    } else {
        Box::pin(pass_decrypted(worker, socket, &entrance, &record)).await
    };
    passed.map_err(|outcome| record.decide(outcome)).ok()
}

async fn pass_unchanged(
    worker: &Worker,
    socket: Socket,
    entrance: &Entrance,
    record: &Record,
) -> Result<(), StreamOutcome> {
    let (client, ahead) = socket.into_parts().map_err(|_| StreamOutcome::NoBackend)?;
    let (backend, _lease) = Box::pin(open_backend(worker, entrance, record, &ahead)).await?;
    record.count_received(ahead.len());
    drop(ahead);
    match backend {
        BackendSocket::Tcp(backend) => {
            relay::between_sockets(worker, record, client, backend).await
        }
        other => Box::pin(relay::between_streams(worker, record, client, other)).await,
    }
    Ok(())
}

async fn pass_decrypted(
    worker: &Worker,
    socket: Socket,
    entrance: &Entrance,
    record: &Record,
) -> Result<(), StreamOutcome> {
    let client = handshake(worker, socket, record).await?;
    let (backend, _lease) = open_backend(worker, entrance, record, &[]).await?;
    relay::between_streams(worker, record, client, backend).await;
    Ok(())
}

async fn handshake(
    worker: &Worker,
    socket: Socket,
    record: &Record,
) -> Result<TlsStream<Socket>, StreamOutcome> {
    let plane = &worker.plane;
    let accept = tls::accept_on_port(socket, &record.stream.tls_sites, &plane.handshakes);
    let accepted = timeout(OPENING_TIMEOUT, accept).await;
    let accepted = accepted.unwrap_or_else(|late| Err(late.into()));
    let (client, session) = plane
        .proxy
        .metrics
        .handshakes
        .count(accepted)
        .map_err(|error| {
            tracing::debug!("a handshake on {} has failed: {error}", record.stream.name);
            StreamOutcome::HandshakeFailed
        })?;
    if let Some(name) = session.server_name {
        let _ = record.server_name.set(name);
    }
    match &session.profile.client {
        Some(demand) if !session.client.meets(demand) => Err(StreamOutcome::Refused),
        _ => Ok(client),
    }
}

/// `ahead` is what has been read from the client already.
async fn open_backend(
    worker: &Worker,
    entrance: &Entrance,
    record: &Record,
    ahead: &[u8],
) -> Result<(BackendSocket, Lease), StreamOutcome> {
    let (mut backend, lease) = connect_backend(worker, entrance, record.ends.source.ip()).await?;
    let endpoint = &lease.backend.endpoint;
    let open = async {
        let header = endpoint
            .proxy_protocol
            .map(|version| proxy_protocol::header(version, record.ends));
        let mut opening = header.transpose()?.unwrap_or_default();
        opening.extend_from_slice(ahead);
        timeout(OPENING_TIMEOUT, backend.write_all(&opening)).await?
    };
    open.await
        .map_err(|_: std::io::Error| StreamOutcome::NoBackend)?;
    record.pass_to(endpoint.address);
    Ok((backend, lease))
}
