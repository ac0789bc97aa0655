//! The one place that a proxy gets its listening sockets from.

use std::io;
use std::net::{IpAddr, SocketAddr};

use socket2::Socket;

use super::bind::{Binding, bind};
use super::client::HolderClient;
use super::systemd::Activated;
use crate::model::{Diagnostic, PortKeeper};

pub enum PortSource {
    /// What systemd has not opened, we bind.
    Local(Activated),
    Holder(HolderClient),
}

impl Default for PortSource {
    fn default() -> Self {
        Self::Local(Activated::default())
    }
}

impl PortSource {
    pub fn keeper(&self) -> PortKeeper {
        match self {
            Self::Local(activated) if activated.sockets.is_empty() => PortKeeper::Nobody,
            Self::Local(_) => {
                let ports = self.activated().map(|binding| binding.address.port());
                PortKeeper::Systemd(ports.collect())
            }
            Self::Holder(client) => PortKeeper::Holder(client.holder().unwrap_or_default()),
        }
    }

    /// The sockets that make up one port. systemd's take the place of the configured `addresses`.
    pub fn bindings(&self, port: u16, udp: bool, addresses: &[IpAddr]) -> Vec<Binding> {
        let is_for_port = |binding: &Binding| binding.address.port() == port && binding.udp == udp;
        let activated: Vec<_> = self.activated().filter(is_for_port).collect();
        if !activated.is_empty() {
            return activated;
        }
        let binding = |ip: &IpAddr| Binding {
            address: SocketAddr::new(*ip, port),
            udp,
        };
        addresses.iter().map(binding).collect()
    }

    pub async fn open(&mut self, binding: Binding) -> io::Result<Socket> {
        match self {
            Self::Local(activated) => match activated.sockets.get(&binding) {
                Some(socket) => socket.try_clone(),
                None => bind(binding),
            },
            Self::Holder(client) => client.open(binding).await,
        }
    }

    /// Says that no others are in use, and gives a warning for each that stays open all the same.
    pub async fn keep_only(&mut self, in_use: Vec<Binding>) -> Vec<Diagnostic> {
        if let Self::Holder(client) = self {
            client.keep_only(in_use).await;
            return Vec::new();
        }
        let unused = self.activated().filter(|binding| !in_use.contains(binding));
        let warn = |Binding { address, udp }| {
            let protocol = if udp { "UDP" } else { "TCP" };
            let problem = format!(
                "systemd listens on {address} for {protocol}, where nothing is served, so its \
                 clients wait in vain"
            );
            let fix = "make the socket unit agree with HTTP_PORT, HTTPS_PORT and the sites' ports";
            Diagnostic::warning("proxy", problem, fix)
        };
        unused.map(warn).collect()
    }

    pub fn has_lost_holder(&self) -> bool {
        matches!(self, Self::Holder(client) if !client.is_connected())
    }

    pub fn holder_client(&mut self) -> Option<&mut HolderClient> {
        match self {
            Self::Local(_) => None,
            Self::Holder(client) => Some(client),
        }
    }

    fn activated(&self) -> impl Iterator<Item = Binding> {
        let sockets = match self {
            Self::Local(activated) => Some(activated.sockets.keys()),
            Self::Holder(_) => None,
        };
        sockets.into_iter().flatten().copied()
    }
}
