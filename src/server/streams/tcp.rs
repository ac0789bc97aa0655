//! Relays one TCP connection to a backend.

use std::net::SocketAddr;
use std::rc::Rc;

use tokio::net::TcpStream;
use tokio::time::Instant;

use super::route::{choose_backend, find_stream};
use crate::proxy::relay;
use crate::routing::Listener;
use crate::server::worker::{ConnectionGuard, Worker};
use crate::upstream::{CONNECT_TIMEOUT, connect};

pub async fn serve(
    worker: Rc<Worker>,
    client: std::net::TcpStream,
    peer: SocketAddr,
    mut guard: ConnectionGuard,
) -> Option<()> {
    guard.permit.admit_address(peer.ip()).then_some(())?;
    let stream = find_stream(&worker, client.local_addr().ok()?, Listener::Tcp, peer)?;
    let mut tried = Vec::new();
    loop {
        let lease = choose_backend(&worker, &stream, peer, &tried).await?;
        let deadline = Instant::now() + stream.connect_timeout.unwrap_or(CONNECT_TIMEOUT);
        let has_other = || stream.to.servers.len() > tried.len() + 1;
        match connect(&lease.backend, deadline, has_other).await {
            Ok(backend) => {
                relay(
                    TcpStream::from_std(client).ok()?,
                    backend,
                    stream.idle_limit,
                )
                .await;
                return Some(());
            }
            Err(_) => tried.push(lease.backend.serial),
        }
    }
}
