//! What a proxy starts with: its variables, its files and the containers that exist.

use std::net::Ipv4Addr;
use std::sync::Arc;

use super::backend::Backend;
use crate::config::keep_site_settings;
use crate::model::{Attachment, Container, Networking, ProxyNetworks};

/// A running container that listens on this port. `variables` are separated by spaces.
pub fn container(name: &str, port: u16, variables: &str) -> Container {
    let variables = format!("VIRTUAL_HOST=a.test VIRTUAL_PORT={port} {variables}");
    let settings = keep_site_settings(
        variables
            .split_whitespace()
            .filter_map(|pair| pair.split_once('=')),
        [],
    );
    Container {
        id: name.into(),
        name: name.into(),
        settings,
        networking: Networking::Host,
        ..Container::default()
    }
}

/// What a proxy starts with.
pub struct Setup {
    pub folder: Arc<tempfile::TempDir>,
    pub variables: Vec<(String, String)>,
    pub containers: Vec<Container>,
    pub proxy_networks: ProxyNetworks,
    pub descriptors: usize,
    /// It stops as if another process kept its ports.
    pub has_kept_ports: bool,
}

impl Setup {
    pub fn new() -> Self {
        Self {
            folder: tempfile::tempdir().unwrap().into(),
            variables: Vec::new(),
            containers: Vec::new(),
            proxy_networks: ProxyNetworks::default(),
            descriptors: 20_000,
            has_kept_ports: false,
        }
    }

    /// With one container, `app`, which serves `a.test`.
    pub fn before(backend: &Backend) -> Self {
        Self::new().container(container("app", backend.port, ""))
    }

    pub fn container(mut self, container: Container) -> Self {
        self.containers.push(container);
        self
    }

    /// Puts the proxy on a network whose gateway is 127.0.0.1, where a test's clients come from
    /// unless they choose.
    pub fn behind_gateway(mut self, bridged: bool) -> Self {
        let network = Attachment {
            gateway: Some(Ipv4Addr::LOCALHOST.into()),
            bridged,
            ..Attachment::default()
        };
        self.proxy_networks = ProxyNetworks {
            container: Some("proxy".into()),
            networks: Some([("web".into(), network)].into()),
            joining: None,
        };
        self
    }

    pub fn variable(mut self, name: &str, value: &str) -> Self {
        self.variables.push((name.into(), value.into()));
        self
    }

    /// `path` is in the configuration folder.
    pub fn file(self, path: &str, text: &str) -> Self {
        let path = self.folder.path().join(path);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, text).unwrap();
        self
    }
}
