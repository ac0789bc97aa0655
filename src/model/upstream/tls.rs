//! What TLS to a backend trusts and offers.

use std::hash::{DefaultHasher, Hash, Hasher};

use rustls::RootCertStore;
use rustls::pki_types::CertificateDer;

/// `proxy_ssl_trusted_certificate`.
#[derive(Debug)]
pub struct TrustedCertificates {
    pub roots: RootCertStore,
    /// A backend may present one of these itself, as one with a self-signed certificate does.
    pub certificates: Vec<CertificateDer<'static>>,
    pub fingerprint: u64,
}

impl TrustedCertificates {
    /// For the system's, which are the same for all who ask.
    pub fn of_roots(roots: RootCertStore) -> Self {
        Self {
            roots,
            certificates: Vec::new(),
            fingerprint: 0,
        }
    }

    pub fn new(certificates: Vec<CertificateDer<'static>>) -> Self {
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(certificates.iter().cloned());
        let mut hasher = DefaultHasher::new();
        certificates
            .iter()
            .for_each(|certificate| certificate.as_ref().hash(&mut hasher));
        Self {
            roots,
            certificates,
            fingerprint: hasher.finish(),
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Default)]
pub enum TlsVersions {
    #[default]
    Both,
    Tls12,
    Tls13,
}
