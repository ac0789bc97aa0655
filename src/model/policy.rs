//! How a site as a whole is served: its schemes, and what its handshakes demand.

use std::collections::BTreeSet;
use std::sync::Arc;

use http::{HeaderValue, StatusCode};
use jiff::Timestamp;

#[derive(Debug, Clone, PartialEq)]
pub struct Policy {
    /// With the effect of a missing certificate already applied.
    pub https_method: HttpsMethod,
    /// The port that HTTPS redirects point to.
    pub https_port: u16,
    pub non_get_redirect: StatusCode,
    pub hsts: Option<HeaderValue>,
    pub alt_svc: Option<HeaderValue>,
    pub webroot: Webroot,
}

/// When challenge files in the web root are served.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Webroot {
    Always,
    InPlaceOfRedirect,
    Never,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum HttpsMethod {
    Redirect,
    NoRedirect,
    NoHttp,
    NoHttps,
}

/// All that shapes a handshake, except the certificate.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct TlsProfile {
    pub policy: TlsPolicy,
    pub http2: bool,
    pub http3: bool,
    pub client: Option<ClientAuth>,
}

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct ClientAuth {
    pub ca: Arc<ClientCa>,
    pub optional: bool,
}

/// One without roots stands for files that cannot be used.
#[derive(Debug, Default, Eq)]
pub struct ClientCa {
    /// Of the files. It stands for all the rest in comparisons.
    pub fingerprint: String,
    /// DER.
    pub roots: Vec<Vec<u8>>,
    /// Issuer and serial number.
    pub revoked: BTreeSet<(Vec<u8>, Vec<u8>)>,
    pub revocations_expire: Option<Timestamp>,
}

impl PartialEq for ClientCa {
    fn eq(&self, other: &Self) -> bool {
        self.fingerprint == other.fingerprint
    }
}

impl std::hash::Hash for ClientCa {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        self.fingerprint.hash(state);
    }
}

/// What is left of the named policies in a TLS stack that has only ECDHE with AEAD ciphers.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum TlsPolicy {
    /// TLS 1.3 only.
    Modern,
    /// TLS 1.2 and 1.3.
    Intermediate,
    /// TLS 1.2 and 1.3, with AES-GCM only.
    AesOnly,
    /// TLS 1.2 only, with AES-GCM only.
    Tls12,
}

impl TlsProfile {
    /// Whether a connection made under this profile is fit for a site with the other.
    pub fn protects_like(&self, other: &Self) -> bool {
        self.policy == other.policy
            && other.client.as_ref().is_none_or(|demand| {
                self.client
                    .as_ref()
                    .is_some_and(|made| made.optional == demand.optional && made.ca.roots == demand.ca.roots)
            })
    }
}
