//! `gangplank ports`: keeps listening sockets open, and gives proxies copies. It accepts nothing.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::convert::Infallible;
use std::io;
use std::os::fd::AsFd;
use std::path::Path;
use std::rc::Rc;
use std::time::Duration;

use rustix::io::Errno;
use socket2::Socket;
use tokio::net::UnixStream;

use super::bind::{Binding, bind, explain};
use super::protocol::{Reply, Request, receive, send};
use crate::disk::{LeftOver, listen_at};
use crate::model::{Diagnostic, PortHolder};

const MAX_SOCKETS: usize = 4096;

#[derive(Default)]
struct Held {
    sockets: BTreeMap<Binding, Socket>,
    /// What each connected proxy listens on.
    in_use: BTreeMap<u64, BTreeSet<Binding>>,
}

/// `first` are bound at once, each with the setting that names it, so that clients can queue before
/// any proxy has started.
pub async fn hold_ports(
    path: &Path,
    first: &[(Binding, &str)],
    identity: PortHolder,
) -> Result<Infallible, Diagnostic> {
    let mut held = Held::default();
    for (binding, setting) in first {
        let socket = bind(*binding).map_err(|error| explain(binding.address, setting, &error))?;
        held.sockets.insert(*binding, socket);
    }
    let listener = listen_at(path, 0o660, LeftOver::Refusing).map_err(|error| {
        let problem = format!("cannot listen on GANGPLANK_PORTS_SOCKET={path:?} ({error})");
        let fix = "expected a path in a writable volume that the proxy also mounts, and that no \
                   other holder uses";
        Diagnostic::error("ports", problem, fix)
    })?;
    let version = env!("CARGO_PKG_VERSION");
    tracing::info!("Gangplank {version} holds the ports for a proxy");
    let held = Rc::new(RefCell::new(held));
    let mut serial = 0;
    loop {
        let Ok((stream, _)) = listener.accept().await else {
            tokio::time::sleep(Duration::from_millis(100)).await;
            continue;
        };
        serial += 1;
        let held = held.clone();
        let identity = identity.clone();
        tokio::task::spawn_local(async move {
            let Err(error) = serve(stream, serial, &held, identity).await;
            tracing::debug!("a proxy's connection ended: {error}");
            // Its sockets stay open, for the next proxy.
            held.borrow_mut().in_use.remove(&serial);
        });
    }
}

async fn serve(
    mut stream: UnixStream,
    proxy: u64,
    held: &RefCell<Held>,
    identity: PortHolder,
) -> io::Result<Infallible> {
    loop {
        let (request, _) = receive(&stream).await?;
        let mut socket = None;
        let reply = match request {
            Request::Hello => Reply::Hello(identity.clone()),
            Request::Keep(bindings) => {
                held.borrow_mut().keep(proxy, bindings);
                Reply::Done
            }
            Request::Open(binding) => match held.borrow_mut().open(proxy, binding) {
                Ok(copy) => {
                    socket = Some(copy);
                    Reply::Done
                }
                Err(error) => Reply::Failed(error.raw_os_error().unwrap_or_default()),
            },
        };
        send(&mut stream, &reply, socket.as_ref().map(Socket::as_fd)).await?;
    }
}

impl Held {
    fn open(&mut self, proxy: u64, binding: Binding) -> io::Result<Socket> {
        if !self.sockets.contains_key(&binding) {
            if self.sockets.len() >= MAX_SOCKETS {
                return Err(Errno::MFILE.into());
            }
            // The proxy may have another GANGPLANK_BIND than its predecessor, or than we have.
            self.close_unused(|other| binding.clashes_with(other));
            self.sockets.insert(binding, bind(binding)?);
        }
        self.in_use.entry(proxy).or_default().insert(binding);
        self.sockets[&binding].try_clone()
    }

    fn keep(&mut self, proxy: u64, bindings: Vec<Binding>) {
        self.in_use.insert(proxy, bindings.into_iter().collect());
        self.close_unused(|_| true);
    }

    fn close_unused(&mut self, may_close: impl Fn(Binding) -> bool) {
        let is_used = |binding| self.in_use.values().any(|used| used.contains(&binding));
        self.sockets
            .retain(|binding, _| is_used(*binding) || !may_close(*binding));
    }
}
