//! The rules for talking to a backend.

use std::sync::Arc;
use std::time::Duration;

use http::HeaderName;

use super::inheritance::rule_set;
use crate::model::request::headers::HeaderRule;
use crate::model::text::pattern::Pattern;
use crate::model::text::template::Template;
use crate::model::tls::CipherSet;
use crate::model::upstream::retries::{NextUpstream, RetryRules};
use crate::model::upstream::tls::{TlsVersions, TrustedCertificates};

rule_set! {
    /// The request that a backend gets.
    BackendRequestRules, BackendRequestLayer;
    values {
        drop_body: bool,
        drop_headers: bool,
        /// For an HTTP backend, in place of the client's.
        method: Option<Template>,
        /// Some rule reads `$proxy_host` or `$proxy_port`.
        reads_proxy_host: bool,
        script_index: Option<String>,
        script_split: Option<Pattern>,
    }
    lists {
        /// Set on the backend's request, in place of the client's own of the same names.
        headers: HeaderRule,
        /// For a gRPC backend, in place of those.
        grpc_headers: HeaderRule,
        parameters: Parameter,
        /// Of `headers`, those that also take the place of an authorizer's.
        overriding: HeaderName,
    }
}

rule_set! {
    /// Buffering, timeouts and retries towards one kind of backend.
    TransportRules, TransportLayer;
    values {
        request_buffering: Buffering,
        response_buffering: Buffering,
        max_spooled_response: Option<u64>,
        connect_timeout: Option<Duration>,
        send_timeout: Option<Duration>,
        read_timeout: Option<Duration>,
        next_upstream: Option<Arc<NextUpstream>>,
        max_tries: u32,
        max_retry_time: Duration,
        ignore_client_abort: bool,
        intercept_errors: bool,
    }
}

impl TransportRules {
    pub fn retries(&self) -> RetryRules<'_> {
        RetryRules {
            conditions: self.next_upstream.as_deref(),
            max_tries: self.max_tries,
            max_time: self.max_retry_time,
        }
    }
}

rule_set! {
    /// TLS to a backend, as nginx's `proxy_ssl_` directives set it.
    BackendTlsRules, BackendTlsLayer;
    values {
        verify: bool,
        trust: Option<Arc<TrustedCertificates>>,
        chain_depth: Option<u32>,
        server_name: Option<Arc<Template>>,
        sni: Option<bool>,
        ciphers: Option<CipherSet>,
        versions: TlsVersions,
        /// What we present to a backend.
        client_chain: Option<Arc<[rustls::pki_types::CertificateDer<'static>]>>,
        client_key: Option<Arc<dyn rustls::sign::SigningKey>>,
    }
}

/// A variable for a FastCGI or uwsgi backend.
#[derive(Debug, Clone)]
pub struct Parameter {
    pub name: String,
    pub value: Template,
    pub even_if_empty: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Default)]
pub enum Buffering {
    #[default]
    Auto,
    On,
    Off,
}

impl Buffering {
    /// As in `VIRTUAL_BUFFERING`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Auto => "auto",
            Self::On => "on",
            Self::Off => "off",
        }
    }
}
