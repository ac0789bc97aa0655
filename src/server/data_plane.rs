//! What the control plane hands to the workers.

use std::sync::Arc;

use arc_swap::ArcSwap;
use tokio::sync::mpsc;

use super::admission::Admission;
use crate::certs::Demand;
use crate::proxy::Shared;
use crate::tls::TlsSnapshot;

/// Everything that serving needs, shared by all workers.
pub struct DataPlane {
    pub proxy: Arc<Shared>,
    pub handshakes: Arc<ArcSwap<TlsSnapshot>>,
    pub admission: Arc<Admission>,
    /// Only with certificates on demand.
    pub demands: Option<mpsc::Sender<Demand>>,
    /// Whether a plain connection may start with HTTP/2's preface, as gRPC clients do.
    pub cleartext_http2: bool,
    /// The listening sockets stay open when this process ends.
    pub has_kept_ports: bool,
}
