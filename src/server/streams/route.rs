//! Which stream a port has, and which of its backends gets a client.

use std::net::SocketAddr;
use std::sync::Arc;

use tokio::time::Instant;

use crate::model::{AddressRule, Client, Protocol, Stream};
use crate::routing::Listener;
use crate::server::worker::Worker;
use crate::upstream::{Affinity, Choice, Lease, hash_address};

/// The stream that is on this port now, if it admits the client.
pub fn find_stream(
    worker: &Worker,
    local: SocketAddr,
    listener: Listener,
    peer: SocketAddr,
) -> Option<Arc<Stream>> {
    let routes = worker.plane.proxy.routes.load();
    let stream = routes.table.streams.get(&(local.port(), listener))?;
    let is_own_address = stream
        .listen
        .address
        .is_none_or(|address| address == local.ip());
    let is_admitted =
        is_own_address && AddressRule::admit(&stream.addresses, Client::new(peer.ip(), &[]));
    is_admitted.then(|| stream.clone())
}

/// `tried` has the serials of the backends that have already failed this client.
pub async fn choose_backend(
    worker: &Worker,
    stream: &Stream,
    peer: SocketAddr,
    tried: &[u64],
) -> Option<Lease> {
    let routes = &worker.plane.proxy.routes;
    let containers = routes.load().table.container_names.clone();
    let external = &worker.context.external_upstreams;
    let upstream = external
        .upstream(&stream.to, Protocol::Http, &containers)
        .await;
    let affinity = Affinity {
        hash: hash_address(peer.ip()),
        sticky: None,
    };
    match upstream.choose(Instant::now(), affinity, tried) {
        Choice::Backend(lease) if !tried.contains(&lease.backend.serial) => Some(lease),
        _ => None,
    }
}
