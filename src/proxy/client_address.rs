//! Whose request this is, when trusted proxies stand in front.

use std::net::{IpAddr, SocketAddr};

use http::HeaderName;

use super::exchange::Exchange;
use crate::model::AddressSource;

/// nginx's realip module. It acts once, in the first scope that trusts the peer.
pub fn resolve(exchange: &mut Exchange) {
    let (rules, connection) = (&exchange.rules, &exchange.connection);
    let is_trusted =
        |address: &IpAddr| rules.trusted_proxies.iter().any(|network| network.contains(&address.to_canonical()));
    if exchange.client.is_some() || !is_trusted(&connection.peer.ip()) {
        return;
    }
    let usual = AddressSource::Header(HeaderName::from_static("x-real-ip"));
    exchange.client = match rules.address_source.as_ref().unwrap_or(&usual) {
        AddressSource::ProxyProtocol => connection.proxied.map(|ends| ends.source.ip()),
        AddressSource::Header(name) => {
            // From the right, because a client can put anything on the left.
            let claims = exchange
                .head
                .headers
                .get_all(name)
                .iter()
                .rev()
                .flat_map(|field| field.as_bytes().rsplit(|byte| b", ".contains(byte)));
            let mut addresses = claims.filter(|claim| !claim.is_empty()).map_while(parse);
            let mut last = addresses.next();
            while rules.skip_trusted_proxies && last.as_ref().is_some_and(is_trusted) {
                let Some(next) = addresses.next() else { break };
                last = Some(next);
            }
            last
        }
    };
}

fn parse(claim: &[u8]) -> Option<IpAddr> {
    let text = str::from_utf8(claim).ok()?;
    text.parse().ok().or_else(|| text.parse::<SocketAddr>().ok().map(|address| address.ip()))
}

/// The address for access rules and rate limits.
///
/// Behind a balancer every peer is the balancer, whose private address would let the world in. So
/// where no proxy is named as trusted, a PROXY header counts if it comes from a private address.
pub fn to_judge(exchange: &Exchange) -> IpAddr {
    let peer = exchange.connection.peer.ip();
    let is_private = match peer {
        IpAddr::V4(peer) => peer.is_private() || peer.is_loopback(),
        IpAddr::V6(peer) => peer.is_unique_local() || peer.is_loopback(),
    };
    let proxied = exchange.connection.proxied.filter(|_| is_private && exchange.rules.trusted_proxies.is_empty());
    exchange.client.or(proxied.map(|ends| ends.source.ip())).unwrap_or(peer)
}
