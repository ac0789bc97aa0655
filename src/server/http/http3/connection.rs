//! One QUIC connection: its handshake, a task for each request, and its graceful shutdown.

use std::net::SocketAddr;
use std::rc::Rc;
use std::time::Duration;

use tokio::task::spawn_local;

use super::path::RawTargets;
use super::stream;
use super::transport::Reframed;
use crate::proxy::Connection;
use crate::server::http::watchdog::{ResponseEnd, drained, stalled, time_to_close};
use crate::server::worker::{ConnectionGuard, Worker};
use crate::tls::quic_session;
use crate::upstream::BoxError;

const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Debug, thiserror::Error)]
enum CloseReason {
    #[error("its address has too many connections")]
    AddressLimit,
    #[error("its site has no HTTP/3")]
    NotOffered,
    #[error("it takes none of its responses")]
    SendTimeout,
}

pub async fn serve(
    worker: Rc<Worker>,
    incoming: quinn::Incoming,
    local: SocketAddr,
    guard: ConnectionGuard,
) {
    let peer = incoming.remote_address();
    if let Err(error) = Box::pin(run(&worker, incoming, local, guard)).await {
        tracing::debug!("a QUIC connection from {peer} ended: {error}");
    }
}

async fn run(
    worker: &Worker,
    incoming: quinn::Incoming,
    local: SocketAddr,
    mut guard: ConnectionGuard,
) -> Result<(), BoxError> {
    let handshake = tokio::time::timeout(HANDSHAKE_TIMEOUT, incoming).await?;
    let quic = worker.plane.proxy.metrics.handshakes.count(handshake)?;
    if !guard.permit.admit_address(quic.remote_address().ip()) {
        return Err(CloseReason::AddressLimit.into());
    }
    let session = quic_session(&quic, local.port(), &worker.plane.handshakes.load())
        .ok_or(CloseReason::NotOffered)?;
    let local = SocketAddr::new(quic.local_ip().unwrap_or(local.ip()), local.port());
    let connection = Connection::new(
        worker.context.clone(),
        guard.serial,
        quic.remote_address(),
        local,
        None,
        Some(session),
    );
    let raw_targets = RawTargets::default();
    let mut server = h3::server::builder()
        .max_field_section_size(connection.max_head().into())
        .build(Reframed::connection(
            h3_quinn::Connection::new(quic.clone()),
            raw_targets.clone(),
            connection.max_head(),
        ))
        .await?;
    let mut stall = std::pin::pin!(stalled(&connection));
    loop {
        let request = tokio::select! {
            () = &mut stall => return Err(CloseReason::SendTimeout.into()),
            request = server.accept() => request?,
            () = time_to_close(worker, &connection) => break,
        };
        let Some(request) = request else { break };
        let connection = connection.clone();
        let quic = quic.clone();
        let raw_targets = raw_targets.clone();
        spawn_local(async move {
            tokio::select! {
                _ = stream::serve(connection, request, raw_targets) => {}
                _ = quic.closed() => {}
            }
        });
    }
    server.shutdown(1).await?;
    tokio::select! {
        _ = quic.closed() => {}
        () = drained(worker, &connection, ResponseEnd::Buffered) => {}
        () = stall => {}
    }
    Ok(())
}
