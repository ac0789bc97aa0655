//! All that the mounted files say, and the blocks of a snippet.

use std::collections::{HashMap, HashSet};
use std::path::PathBuf;
use std::sync::Arc;

use bytes::Bytes;

use super::server::ServerHead;
use crate::model::containers::container::Container;
use crate::model::diagnostic::Diagnostic;
use crate::model::directives::access::Passwords;
use crate::model::directives::content::{BuiltIn, TryFiles};
use crate::model::directives::rewrite::Step;
use crate::model::request::path::PathRule;
use crate::model::rules::scope::Layer;
use crate::model::site::stream::Stream;
use crate::model::tls::{ClientCa, TlsRules};
use crate::model::upstream::external::ExternalUpstream;
use crate::model::upstream::forward::Pass;
use crate::model::upstream::tls::TrustedCertificates;

#[derive(Debug, Default)]
pub struct MountedConfig {
    /// `nginx.conf`, `proxy.conf`, `conf.d` and `toplevel.conf.d`.
    pub global: Block,
    /// `vhost.d`, by file name.
    pub snippets: HashMap<String, Arc<Block>>,
    /// `htpasswd`, by file name.
    pub passwords: HashMap<String, Arc<Passwords>>,
    /// By the file's name less `ca.crt`, so the global one is under the empty name.
    pub client_cas: HashMap<String, Arc<ClientCa>>,
    /// What `NETWORK_ACCESS=internal` adds to a location.
    pub internal: Block,
    /// From mounted files in the place of nginx's stock ones.
    pub for_fastcgi: Layer,
    pub for_uwsgi: Layer,
    /// The largest request head that any `large_client_header_buffers` allows.
    pub max_request_head: u32,
    pub traefik: TraefikFiles,
    /// Standalone certificates, the sites of `GANGPLANK_SITES`, and Traefik's dynamic files.
    pub declared: Vec<Arc<Container>>,
    pub error_page: Option<Bytes>,
    /// The `$variables` that snippets define.
    pub variables: HashSet<String>,
    /// The snippet files that were read, in order.
    pub files: Vec<PathBuf>,
    pub diagnostics: Vec<Diagnostic>,
}

/// What Traefik's middlewares and routers need of files.
#[derive(Debug, Default)]
pub struct TraefikFiles {
    /// Those that a `basicAuth` may name, by path.
    pub users: HashMap<PathBuf, Arc<Passwords>>,
    /// The stems of the certificates that the dynamic files list.
    pub certificates: Vec<String>,
    /// The system's, for an authorizer behind HTTPS.
    pub roots: Option<Arc<TrustedCertificates>>,
}

/// One scope of a snippet: a whole file, or a block in it.
#[derive(Debug, Clone, Default)]
pub struct Block {
    pub layer: Layer,
    pub steps: Vec<Step<Block>>,
    /// So many of the steps are those of `limit_except`, which come before any other.
    pub method_limits: usize,
    pub pass: Option<Pass>,
    pub built_in: Option<BuiltIn>,
    pub try_files: Option<TryFiles>,
    pub locations: Vec<(PathRule, Block)>,
    pub head: ServerHead,
    pub tls: TlsRules,
    pub servers: Vec<Block>,
    pub upstreams: Vec<Arc<ExternalUpstream>>,
    pub streams: Vec<Arc<Stream>>,
    /// File and line.
    pub origin: String,
}

impl Block {
    pub fn closed(origin: String) -> Self {
        Self {
            layer: Layer::closed(),
            origin,
            ..Self::default()
        }
    }

    /// Adds the names, ports and TLS rules of a later file in the same scope.
    pub fn extend_server(&mut self, later: &Self) {
        self.tls = later.tls.or(&self.tls);
        self.head.names.extend_from_slice(&later.head.names);
        self.head.listens.extend_from_slice(&later.head.listens);
        self.head.certificate_path = self
            .head
            .certificate_path
            .take()
            .or(later.head.certificate_path.clone());
        self.head.key_path = self.head.key_path.take().or(later.head.key_path.clone());
    }

    /// Adds a later file of the global level.
    pub fn extend(&mut self, later: &Self) {
        self.layer.extend(&later.layer);
        self.extend_server(later);
        self.servers.extend_from_slice(&later.servers);
        self.upstreams.extend_from_slice(&later.upstreams);
        self.streams.extend_from_slice(&later.streams);
    }
}
