//! Whose request this is. It is decided once, and the guards, the authorizer, the backend and the
//! log all get that answer.

use std::net::{IpAddr, SocketAddr};

use http::HeaderName;
use http::request::Parts;
use ipnet::IpNet;

use crate::model::{AddressSource, Client, Rules, is_private};
use crate::proxy::exchange::Exchange;
use crate::proxy::exchange::client::ClientAddress;

/// In one header. Each is looked up among all trusted networks.
const MAX_PROXIES: usize = 32;

/// By the rules of the site. Those of the first location apply in [`finalise`].
pub fn resolve(exchange: &Exchange, gateways: &[IpNet]) -> ClientAddress {
    let ClientAddress::Provisional(sender) = exchange.client_address else {
        return exchange.client_address;
    };
    let mut client = Client::new(sender.address, gateways);
    // Behind a balancer every peer is the balancer, whose private address would let the world in.
    if let Some(ends) = exchange.connection().proxied
        && client.address == exchange.connection().peer.ip().to_canonical()
        && (is_private(client.address) || is_trusted(exchange.rules(), client))
    {
        client = Client::new(ends.source.ip(), gateways);
    }
    let mut address = ClientAddress::Provisional(client);
    if is_trusted(exchange.rules(), client)
        && let Some(told) = from_header(exchange.rules(), exchange.head(), gateways)
    {
        client = told;
        address = ClientAddress::Final(told);
    }
    if client.is_gateway && !exchange.trace.is_on() {
        let began = exchange.request.began();
        exchange.context().note_relayed(client.address, began);
    }
    address
}

/// As in nginx, a location may trust a proxy that its site does not. After this, the address never
/// changes.
pub fn finalise(exchange: &Exchange, gateways: &[IpNet]) -> ClientAddress {
    let address = if exchange.rules().real_ip.trusted_proxies.is_empty() {
        exchange.client_address
    } else {
        resolve(exchange, gateways)
    };
    ClientAddress::Final(address.get())
}

fn is_trusted(rules: &Rules, sender: Client) -> bool {
    let mut networks = rules.real_ip.trusted_proxies.iter();
    networks.any(|network| network.contains(sender))
}

fn from_header(rules: &Rules, head: &Parts, gateways: &[IpNet]) -> Option<Client> {
    let usual = AddressSource::Header(HeaderName::from_static("x-real-ip"));
    let AddressSource::Header(name) = rules.real_ip.source.as_ref().unwrap_or(&usual) else {
        return None;
    };
    // From the right, because a client can put anything on the left.
    let fields = head.headers.get_all(name).into_iter().rev();
    let claims = fields.flat_map(|field| field.as_bytes().rsplit(|byte| b", ".contains(byte)));
    let addresses = claims
        .filter(|claim| !claim.is_empty())
        .map_while(parse)
        .take(MAX_PROXIES);
    let mut last = None;
    for client in addresses.map(|address| Client::new(address, gateways)) {
        last = Some(client);
        if !rules.real_ip.skip_trusted_proxies || !is_trusted(rules, client) {
            break;
        }
    }
    last
}

fn parse(claim: &[u8]) -> Option<IpAddr> {
    let text = str::from_utf8(claim).ok()?;
    text.parse()
        .ok()
        .or_else(|| text.parse::<SocketAddr>().ok().map(|address| address.ip()))
}
