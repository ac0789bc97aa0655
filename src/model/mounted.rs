//! The operator's mounted files, parsed.

use std::collections::{HashMap, HashSet};
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;

use super::{
    AddressRule, ClientCa, Container, Diagnostic, Layer, Outside, Passwords, PathRule, Protocol, SiteName, Step,
    Template, TryFiles,
};

#[derive(Debug, Default)]
pub struct Mounted {
    /// `proxy.conf`, `conf.d` and `toplevel.conf.d`.
    pub global: Block,
    /// `vhost.d`, by file name.
    pub snippets: HashMap<String, Arc<Block>>,
    /// `htpasswd`, by file name.
    pub passwords: HashMap<String, Arc<Passwords>>,
    /// By the file's name less `ca.crt`, so the global one is under the empty name.
    pub client_cas: HashMap<String, Arc<ClientCa>>,
    /// Who `NETWORK_ACCESS=internal` lets in.
    pub internal: Vec<AddressRule>,
    /// Standalone certificates, and the sites of `GANGPLANK_SITES`.
    pub declared: Vec<Arc<Container>>,
    pub error_page: Option<Bytes>,
    /// The `$variables` that snippets define.
    pub variables: HashSet<String>,
    /// The snippet files that were read, in order.
    pub files: Vec<std::path::PathBuf>,
    pub diagnostics: Vec<Diagnostic>,
}

/// One scope of a snippet: a whole file, or a block in it.
#[derive(Debug, Clone, Default)]
pub struct Block {
    pub layer: Layer,
    pub steps: Vec<Step<Block>>,
    pub pass: Option<Pass>,
    pub try_files: Option<TryFiles>,
    pub locations: Vec<(PathRule, Block)>,
    pub servers: Vec<Server>,
    pub upstreams: Vec<Arc<Outside>>,
    pub streams: Vec<Arc<Stream>>,
    /// File and line.
    pub origin: String,
}

/// Where a location sends its requests.
#[derive(Debug, Clone, PartialEq)]
pub struct Pass {
    /// For an address without a scheme.
    pub protocol: Protocol,
    pub url: Template,
}

/// A whole `server` block.
#[derive(Debug, Clone, Default)]
pub struct Server {
    pub names: Vec<SiteName>,
    pub listens: Vec<Listen>,
    /// The paths of the chain and of the key.
    pub certificate: (Option<String>, Option<String>),
    pub block: Block,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Listen {
    /// Set when it is for one of our addresses only.
    pub address: Option<IpAddr>,
    pub port: u16,
    pub tls: bool,
    pub udp: bool,
    pub is_default: bool,
}

/// A `server` in a `stream` block.
#[derive(Debug, Clone)]
pub struct Stream {
    pub listen: Listen,
    pub to: Arc<Outside>,
    pub addresses: Vec<AddressRule>,
    pub idle_limit: Duration,
    pub connect_timeout: Option<Duration>,
    pub origin: String,
}

impl Block {
    pub fn closed(origin: String) -> Self {
        Self { layer: Layer { closed: Some(true), ..Layer::default() }, origin, ..Self::default() }
    }

    /// Adds a later file of the global level.
    pub fn extend(&mut self, later: &Self) {
        self.layer.extend(&later.layer);
        self.servers.extend_from_slice(&later.servers);
        self.upstreams.extend_from_slice(&later.upstreams);
        self.streams.extend_from_slice(&later.streams);
    }
}

impl Server {
    /// The name under which the certificate scan knows this block's files.
    pub fn certificate_stem(&self) -> Option<String> {
        Some(format!("{}{}{}", self.certificate.0.as_ref()?, super::PAIR_SEPARATOR, self.certificate.1.as_ref()?))
    }
}
