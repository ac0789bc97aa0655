//! The set of open ports, kept in step with the route table.

use std::collections::BTreeMap;
use std::future::{pending, poll_fn};
use std::io;
use std::net::IpAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use socket2::Socket;
use tokio::net::TcpListener;
use tokio::runtime::Handle;
use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;

use super::{quic, tcp};
use crate::config::ProxyConfig;
use crate::model::{Diagnostic, PortKeeper};
use crate::ports::{Binding, HolderState, PortSource, explain};
use crate::routing::{Listener as Kind, RouteTable};
use crate::server::data_plane::DataPlane;
use crate::server::dispatch::{Accepted, Dispatcher};
use crate::server::threads::Workers;

const RETRY_PORTS_AFTER: Duration = Duration::from_secs(2);
/// No client is served until it is back.
const RETRY_HOLDER_AFTER: Duration = Duration::from_millis(100);

pub struct Listeners {
    source: PortSource,
    addresses: Vec<IpAddr>,
    plane: Arc<DataPlane>,
    dispatcher: Arc<Dispatcher>,
    acceptor: Handle,
    /// Bound but not yet accepting: connections wait in the backlog until the first routes are
    /// known.
    reserved: BTreeMap<Binding, Socket>,
    open: BTreeMap<(Binding, Kind), JoinHandle<()>>,
    holder_problem: Option<Diagnostic>,
    retry_after: Option<Duration>,
}

/// HTTP and HTTPS, each with the setting that names it.
pub fn main_ports(config: &ProxyConfig, source: &PortSource) -> Vec<(Binding, &'static str)> {
    let ports = [
        (config.http_port, "HTTP_PORT"),
        (config.https_port, "HTTPS_PORT"),
    ];
    let each_binding = ports.into_iter().flat_map(|(port, setting)| {
        let bindings = source.bindings(port, false, &config.bind).into_iter();
        bindings.map(move |binding| (binding, setting))
    });
    each_binding.collect()
}

impl Listeners {
    /// Binds the two main ports, so that one in use stops the proxy before it does anything else.
    pub async fn reserve(
        config: &ProxyConfig,
        mut source: PortSource,
        workers: &Workers,
    ) -> Result<Self, Diagnostic> {
        let mut reserved = BTreeMap::new();
        for (binding, setting) in main_ports(config, &source) {
            match source.open(binding).await {
                Ok(socket) => drop(reserved.insert(binding, socket)),
                Err(_) if source.has_lost_holder() => {}
                Err(error) => return Err(explain(binding.address, setting, &error)),
            }
        }
        Ok(Self {
            source,
            addresses: config.bind.clone(),
            plane: workers.plane.clone(),
            dispatcher: workers.dispatcher.clone(),
            acceptor: workers.acceptor.clone(),
            reserved,
            open: BTreeMap::new(),
            holder_problem: None,
            retry_after: None,
        })
    }

    pub fn keeper(&self) -> PortKeeper {
        self.source.keeper()
    }

    /// Lets go of the sockets of a holder that has gone. Call it before `listen_for`.
    pub async fn check_holder(&mut self) {
        let Some(client) = self.source.holder_client() else {
            return;
        };
        let state = client.check().await;
        if matches!(state, HolderState::Replaced | HolderState::Gone(_)) {
            self.stop_accepting().await;
        }
        self.holder_problem = match state {
            HolderState::Same | HolderState::Replaced => None,
            HolderState::Gone(problem) | HolderState::Silent(problem) => Some(problem),
        };
    }

    /// Opens and closes ports to match. Connections that a closed port has accepted live on.
    pub async fn listen_for(&mut self, table: &RouteTable) -> Vec<Diagnostic> {
        let each_binding = table.listeners().flat_map(|(port, kind)| {
            let bindings = self.source.bindings(port, kind.is_udp(), &self.addresses);
            bindings.into_iter().map(move |binding| (binding, kind))
        });
        let wanted: Vec<_> = each_binding.collect();
        self.close_all_but(&wanted).await;
        if let Some(problem) = &self.holder_problem {
            self.retry_after = Some(RETRY_HOLDER_AFTER);
            return vec![problem.clone()];
        }
        let mut problems = Vec::new();
        for &(binding, kind) in &wanted {
            if let Err(error) = self.open(binding, kind).await {
                let setting = port_setting(table, binding.address.port(), kind);
                problems.push(explain(binding.address, setting, &error));
            }
        }
        self.retry_after = (!problems.is_empty()).then_some(RETRY_PORTS_AFTER);
        let in_use = wanted.into_iter().map(|(binding, _)| binding).collect();
        problems.extend(self.source.keep_only(in_use).await);
        if self.source.has_lost_holder() {
            self.retry_after = Some(RETRY_HOLDER_AFTER);
        }
        problems
    }

    /// No connection is accepted once it has returned. A port that somebody else keeps stays open.
    pub async fn stop_accepting(&mut self) {
        self.reserved.clear();
        self.close_all_but(&[]).await;
    }

    /// Returns when it is time for `listen_for` again, because a port or the holder has been lost.
    pub async fn need_attention(&mut self) {
        let any_lost = poll_fn(|cx| {
            let mut tasks = self.open.iter_mut();
            let lost =
                tasks.find_map(|(key, task)| Pin::new(task).poll(cx).is_ready().then_some(*key));
            lost.and_then(|key| self.open.remove(&key))
                .map_or(Poll::Pending, |_| Poll::Ready(()))
        });
        let holder_lost = async {
            match self.source.holder_client() {
                Some(client) => client.lost().await,
                None => pending().await,
            }
        };
        let retry = self.retry_after;
        tokio::select! {
            () = any_lost => {}
            () = holder_lost => {}
            () = tokio::time::sleep(retry.unwrap_or_default()), if retry.is_some() => {}
        }
    }

    async fn close_all_but(&mut self, wanted: &[(Binding, Kind)]) {
        let unwanted = self.open.extract_if(.., |key, _| !wanted.contains(key));
        for (_, task) in Vec::from_iter(unwanted) {
            task.abort();
            // The port may be about to be bound again for the other protocol.
            let _ = task.await;
        }
    }

    async fn open(&mut self, binding: Binding, kind: Kind) -> io::Result<()> {
        if !self.open.contains_key(&(binding, kind)) {
            let socket = match self.reserved.remove(&binding) {
                Some(socket) => socket,
                None => self.source.open(binding).await?,
            };
            self.open.insert((binding, kind), self.start(socket, kind)?);
        }
        Ok(())
    }

    fn start(&self, socket: Socket, kind: Kind) -> io::Result<JoinHandle<()>> {
        let _runtime = self.acceptor.enter();
        let dispatcher = self.dispatcher.clone();
        Ok(match kind {
            Kind::Udp => {
                let closed = CancellationToken::new();
                let close_on_abort = closed.clone().drop_guard();
                let socket = socket.into();
                dispatcher.dispatch(Accepted::Datagrams { socket, closed });
                tokio::spawn(async move {
                    let _open = close_on_abort;
                    std::future::pending().await
                })
            }
            Kind::Quic => tokio::spawn(quic::listen(socket.into(), &self.plane, dispatcher)?),
            Kind::Http | Kind::Https | Kind::Tcp => {
                let listener = TcpListener::from_std(socket.into())?;
                tokio::spawn(tcp::listen(listener, kind, dispatcher))
            }
        })
    }
}

/// The setting that asks for a port other than the two main ones.
fn port_setting(table: &RouteTable, port: u16, kind: Kind) -> &'static str {
    let stream = table.streams.get(&(port, kind));
    match kind {
        Kind::Http => "EXTERNAL_HTTP_PORT",
        Kind::Https | Kind::Quic => "EXTERNAL_HTTPS_PORT",
        _ if stream.is_none_or(|stream| stream.upstream().is_none()) => "listen",
        Kind::Tcp => "VIRTUAL_TCP",
        Kind::Udp => "VIRTUAL_UDP",
    }
}
