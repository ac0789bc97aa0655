//! What a `server` block says of where it is reached: its names, ports and certificate.

use std::net::IpAddr;

use crate::model::certificates::spec::PAIR_SEPARATOR;
use crate::model::request::host::SiteName;

#[derive(Debug, Clone, Default)]
pub struct ServerHead {
    pub names: Vec<SiteName>,
    pub listens: Vec<Listen>,
    /// `ssl on`.
    pub is_all_tls: Option<bool>,
    pub certificate_path: Option<String>,
    pub key_path: Option<String>,
    /// nginx would read it before the containers' servers, and so prefer it.
    pub precedes_containers: bool,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Listen {
    /// Set when it is for one of our addresses only.
    pub address: Option<IpAddr>,
    pub port: u16,
    pub tls: bool,
    pub udp: bool,
    pub is_default: bool,
    /// Unlike one of nginx's, it does not make the port's first site its default.
    pub is_for_own_names: bool,
}

impl ServerHead {
    /// The name under which the certificate scan knows this block's files.
    pub fn certificate_stem(&self) -> Option<String> {
        Some(format!(
            "{}{PAIR_SEPARATOR}{}",
            self.certificate_path.as_ref()?,
            self.key_path.as_ref()?
        ))
    }

    pub fn has_quic(&self) -> bool {
        self.listens.iter().any(|listen| listen.udp)
    }
}
