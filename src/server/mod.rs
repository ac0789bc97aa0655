//! Listeners, worker threads, the HTTP versions, and shutdown.

mod connection;
mod http;
mod http3;
mod http3_frames;
mod listeners;
mod proxy_protocol;
mod streams;
mod worker;

use std::sync::Arc;

use arc_swap::ArcSwap;

pub use listeners::Listeners;
pub use worker::Workers;

use crate::config::LogFormat;
use crate::observe::Output;
use crate::proxy::Shared;
use crate::tls::Handshakes;

/// Everything that serving needs, shared by all workers.
pub struct DataPlane {
    pub proxy: Arc<Shared>,
    pub handshakes: Arc<ArcSwap<Handshakes>>,
    pub proxy_protocol: bool,
    /// Whether a plain connection may start with HTTP/2's preface, as gRPC clients do.
    pub cleartext_http2: bool,
    pub access_log: Option<LogFormat>,
    pub output: Output,
}
