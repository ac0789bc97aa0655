//! The values that Traefik's routers tell a backend, where nginx has no variable for them.

use http::HeaderName;
use http::header::HOST;

use super::format::{number, put};
use crate::model::{Client, PathEdit};
use crate::proxy::exchange::Exchange;
use crate::proxy::syntax::uri::{escape_path, put_clean_path};

impl Exchange {
    pub(super) fn write_edited_path(&self, out: &mut Vec<u8>) {
        match self.routing.variables.get(PathEdit::PATH) {
            Some(b"") => put(out, "/"),
            Some(edited) => put(out, edited),
            None if self.routing.uri.is_internal() && self.routing.uri.path().is_some() => {
                put_clean_path(out, escape_path(self.path()).to_string().as_bytes())
            }
            None => put_clean_path(out, self.request.path()),
        }
    }

    pub(super) fn write_authority_port(&self, out: &mut Vec<u8>) {
        let head = self.head();
        let field = head.headers.get(HOST).and_then(|host| host.to_str().ok());
        let authority = field.or_else(|| Some(head.uri.authority()?.as_str()));
        let port = authority.and_then(|text| text.rsplit_once(':')?.1.parse::<u16>().ok());
        number(out, port.unwrap_or(if self.is_tls() { 443 } else { 80 }));
    }

    /// `None` unless a trusted proxy has sent it.
    pub(super) fn relayed(&self, name: &HeaderName) -> Option<&[u8]> {
        let value = self.head().headers.get(name)?;
        let gateways = &self.shared().routes.load().gateways;
        let peer = Client::new(self.connection().peer.ip(), gateways);
        // With the PROXY protocol, the peer only passes on what the sender has written.
        let sender = match self.connection().proxied {
            Some(ends) => Client::new(ends.source.ip(), gateways),
            None => peer,
        };
        let trusted = &self.rules().real_ip.trusted_proxies;
        let is_trusted = |client| trusted.iter().any(|network| network.contains(client));
        (is_trusted(peer) && is_trusted(sender) && !value.is_empty()).then(|| value.as_bytes())
    }
}
