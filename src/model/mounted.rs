//! The operator's mounted files, parsed.

use std::collections::HashMap;
use std::sync::Arc;

use bytes::Bytes;

use super::{AddressRule, ClientCa, Container, Diagnostic, Layer, Passwords, PathRule, Protocol, Step};

#[derive(Debug, Default)]
pub struct Mounted {
    /// `proxy.conf` and `conf.d`.
    pub global: Layer,
    /// `vhost.d`, by file name.
    pub snippets: HashMap<String, Arc<Block>>,
    /// `htpasswd`, by file name.
    pub passwords: HashMap<String, Arc<Passwords>>,
    /// By the file's name less `ca.crt`, so the global one is under the empty name.
    pub client_cas: HashMap<String, Arc<ClientCa>>,
    /// Who `NETWORK_ACCESS=internal` lets in.
    pub internal: Vec<AddressRule>,
    /// Standalone certificates.
    pub declared: Vec<Arc<Container>>,
    pub error_page: Option<Bytes>,
    pub diagnostics: Vec<Diagnostic>,
}

/// One scope of a snippet: a whole file, or a `location` in it.
#[derive(Debug, Clone, Default)]
pub struct Block {
    pub layer: Layer,
    pub steps: Vec<Step>,
    pub pass: Option<Pass>,
    pub locations: Vec<(PathRule, Block)>,
    /// File and line.
    pub origin: String,
}

/// Where a location sends its requests.
#[derive(Debug, Clone, PartialEq)]
pub struct Pass {
    pub protocol: Protocol,
    pub host: String,
    pub dest: Option<String>,
}

impl Block {
    pub fn closed(origin: String) -> Self {
        Self { layer: Layer { closed: Some(true), ..Layer::default() }, origin, ..Self::default() }
    }
}
