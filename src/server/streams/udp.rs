//! Relays the datagrams of one UDP port, with a session for each client address.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::rc::{Rc, Weak};
use std::time::Duration;

use tokio::io::Interest;
use tokio::net::UdpSocket;
use tokio::task::spawn_local;
use tokio::time::{Instant, timeout_at};
use tokio_util::sync::CancellationToken;
use tokio_util::task::AbortOnDropHandle;

use super::route::{choose_backend, find_stream};
use crate::model::Stream;
use crate::observe::Respawn;
use crate::routing::Listener;
use crate::server::worker::Worker;

const MAX_DATAGRAM: usize = 65_535;
const MAX_SESSIONS: usize = 2048;

type Sessions = HashMap<SocketAddr, Session>;

/// One client's socket towards the backend.
struct Session {
    socket: Rc<UdpSocket>,
    last_active: Rc<Cell<Instant>>,
    _replies: AbortOnDropHandle<io::Result<()>>,
}

pub async fn serve(
    worker: Rc<Worker>,
    socket: std::net::UdpSocket,
    closed: CancellationToken,
) -> io::Result<()> {
    let local = socket.local_addr()?;
    let listener = Rc::new(UdpSocket::from_std(socket)?);
    let mut respawn = Respawn::default();
    while respawn
        .run(pass_datagrams(&worker, &listener, local, &closed))
        .await
        .is_none()
    {}
    Ok(())
}

async fn pass_datagrams(
    worker: &Worker,
    listener: &Rc<UdpSocket>,
    local: SocketAddr,
    closed: &CancellationToken,
) {
    let sessions: Rc<RefCell<Sessions>> = Rc::default();
    let mut datagram = vec![0; MAX_DATAGRAM];
    while let Some(received) = closed
        .run_until_cancelled(listener.recv_from(&mut datagram))
        .await
    {
        let Ok((length, peer)) = received else {
            continue;
        };
        let Some(stream) = find_stream(worker, local, Listener::Udp, peer) else {
            continue;
        };
        if !sessions.borrow().contains_key(&peer) {
            let Some(session) =
                open_session(worker, &stream, listener, peer, Rc::downgrade(&sessions)).await
            else {
                continue;
            };
            insert_session(&mut sessions.borrow_mut(), peer, session);
        }
        let backend = sessions.borrow().get(&peer).map(|session| {
            session.last_active.set(Instant::now());
            session.socket.clone()
        });
        if let Some(backend) = backend {
            let _ = backend.send(&datagram[..length]).await;
        }
    }
}

/// Each DNS query comes from a new port, so a full table is usual, and the oldest gives way.
fn insert_session(sessions: &mut Sessions, peer: SocketAddr, session: Session) {
    if sessions.len() >= MAX_SESSIONS
        && let Some((&oldest, _)) = sessions
            .iter()
            .min_by_key(|(_, session)| session.last_active.get())
    {
        sessions.remove(&oldest);
    }
    sessions.insert(peer, session);
}

async fn open_session(
    worker: &Worker,
    stream: &Stream,
    listener: &Rc<UdpSocket>,
    peer: SocketAddr,
    sessions: Weak<RefCell<Sessions>>,
) -> Option<Session> {
    let address = choose_backend(worker, stream, peer, &[])
        .await?
        .backend
        .endpoint
        .address?;
    let any: IpAddr = if address.is_ipv4() {
        Ipv4Addr::UNSPECIFIED.into()
    } else {
        Ipv6Addr::UNSPECIFIED.into()
    };
    let socket = Rc::new(UdpSocket::bind((any, 0)).await.ok()?);
    socket.connect(address).await.ok()?;
    let last_active = Rc::new(Cell::new(Instant::now()));
    let backend = socket.clone();
    let listener = listener.clone();
    let active = last_active.clone();
    let idle_limit = stream.idle_limit;
    let replies = spawn_local(async move {
        let outcome = pass_replies(&backend, &listener, peer, &active, idle_limit).await;
        if let Some(sessions) = sessions.upgrade() {
            sessions.borrow_mut().remove(&peer);
        }
        outcome
    });
    Some(Session {
        socket,
        last_active,
        _replies: AbortOnDropHandle::new(replies),
    })
}

async fn pass_replies(
    backend: &UdpSocket,
    listener: &UdpSocket,
    peer: SocketAddr,
    active: &Cell<Instant>,
    idle_limit: Duration,
) -> io::Result<()> {
    while active.get().elapsed() < idle_limit {
        let ready = backend.ready(Interest::READABLE | Interest::ERROR);
        if timeout_at(active.get() + idle_limit, ready).await.is_err() {
            continue;
        }
        if let Some(error) = backend.take_error()? {
            return Err(error);
        }
        // The buffer exists only while there is something to read.
        let mut datagram = Vec::with_capacity(MAX_DATAGRAM);
        match backend.try_recv_buf(&mut datagram) {
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => continue,
            other => other?,
        };
        active.set(Instant::now());
        listener.send_to(&datagram, peer).await?;
    }
    Ok(())
}
