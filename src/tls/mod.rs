//! What a handshake gets: its certificate, protocol versions and ALPN.

mod handshake;
mod profiles;

use std::collections::HashMap;
use std::sync::Arc;

use rustls::ServerConfig;
use rustls::sign::CertifiedKey;

pub use handshake::{Session, accept};
pub use profiles::Profiles;

use crate::certs::Catalog;
use crate::model::TlsProfile;
use crate::routing::RouteTable;

/// What handshakes read. It is replaced whole, and never changed.
pub struct Handshakes {
    table: Arc<RouteTable>,
    certificates: Arc<Catalog>,
    configs: HashMap<TlsProfile, Arc<ServerConfig>>,
    /// For hosts that no site has.
    fallback: TlsProfile,
}

impl Handshakes {
    /// `None` when there is no certificate to show for this name.
    fn choose(&self, port: u16, server_name: &str) -> Option<(&TlsProfile, &Arc<CertifiedKey>)> {
        let Some(site) = self.table.site(port, true, server_name).ok()? else {
            return Some((&self.fallback, &self.certificates.get("default")?.key));
        };
        let by_name = site.certificate_by_sni.then(|| self.certificates.get(server_name)).flatten();
        Some((&site.tls, &by_name.or_else(|| self.certificates.get(site.certificate.as_ref()?))?.key))
    }
}
