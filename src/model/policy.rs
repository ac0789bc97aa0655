//! The rules that a site's requests and handshakes are held to, whatever syntax set them.

use http::{HeaderName, HeaderValue, StatusCode};

use super::Template;

#[derive(Debug, Clone, PartialEq)]
pub struct Policy {
    /// With the effect of a missing certificate already applied.
    pub https_method: HttpsMethod,
    /// The port that HTTPS redirects point to.
    pub https_port: u16,
    pub non_get_redirect: StatusCode,
    pub hsts: Option<HeaderValue>,
    pub server_version: bool,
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

/// A header to set. One whose value comes out empty is left off.
#[derive(Debug, Clone, PartialEq)]
pub struct HeaderRule {
    pub name: HeaderName,
    pub value: Template,
}

impl TlsProfile {
    /// Whether a connection made under this profile is fit for a site with the other.
    pub fn protects_like(&self, other: &Self) -> bool {
        self.policy == other.policy
    }
}
