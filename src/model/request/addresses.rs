//! Clients' addresses, and the lists that admit or refuse them.

use std::net::{IpAddr, Ipv6Addr, SocketAddr};
use std::sync::Arc;

use ipnet::IpNet;

use super::country::Country;

/// Whose request it is.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Client {
    /// Never an IPv4 address in IPv6 form.
    pub address: IpAddr,
    /// The address is one from which Docker relays connections, so it may stand for anybody.
    pub is_gateway: bool,
    /// It is looked up only for rules that name a country.
    pub country: Option<Country>,
}

impl Client {
    pub fn new(address: IpAddr, gateways: &[IpNet]) -> Self {
        let address = address.to_canonical();
        Self {
            address,
            is_gateway: gateways.iter().any(|gateway| gateway.contains(&address)),
            country: None,
        }
    }

    /// Its address, or its /64 for IPv6, where one client has them all.
    pub fn network(self) -> IpAddr {
        match self.address {
            IpAddr::V4(_) => self.address,
            IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Network {
    pub range: IpNet,
    /// It is a part of `private` or of `internal`, and nobody has written the range out.
    pub omits_gateway: bool,
}

impl Network {
    pub fn contains(&self, client: Client) -> bool {
        self.range.contains(&client.address) && !(self.omits_gateway && client.is_gateway)
    }
}

impl From<IpNet> for Network {
    fn from(range: IpNet) -> Self {
        Self {
            range,
            omits_gateway: false,
        }
    }
}

/// Whom a rule is about.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Clients {
    All,
    Network(Network),
    Country(Country),
}

impl Clients {
    fn include(&self, client: Client) -> bool {
        match self {
            Self::All => true,
            Self::Network(network) => network.contains(client),
            Self::Country(country) => client.country == Some(*country),
        }
    }

    pub fn range(&self) -> Option<IpNet> {
        match self {
            Self::Network(network) => Some(network.range),
            Self::All | Self::Country(_) => None,
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct AddressRule {
    pub allow: bool,
    pub clients: Clients,
}

/// The first rule that matches decides. With no match the client may enter.
pub type AddressList = Arc<[AddressRule]>;

impl AddressRule {
    pub const ALLOW_ALL: Self = Self {
        allow: true,
        clients: Clients::All,
    };
    pub const DENY_ALL: Self = Self {
        allow: false,
        clients: Clients::All,
    };

    pub fn allow_only(ranges: &[IpNet]) -> AddressList {
        let allow = |range: &IpNet| Self {
            allow: true,
            clients: Clients::Network((*range).into()),
        };
        ranges.iter().map(allow).chain([Self::DENY_ALL]).collect()
    }

    pub fn admit(rules: &[Self], client: Client) -> bool {
        Self::verdict(rules, client) != Some(false)
    }

    /// `None` when no rule matches.
    pub fn verdict(rules: &[Self], client: Client) -> Option<bool> {
        rules
            .iter()
            .find(|rule| rule.clients.include(client))
            .map(|rule| rule.allow)
    }

    pub fn may_refuse(rules: &[Self]) -> bool {
        rules
            .iter()
            .take_while(|rule| **rule != Self::ALLOW_ALL)
            .any(|rule| !rule.allow)
    }

    pub fn match_everybody(rules: &[Self]) -> bool {
        rules.iter().any(|rule| rule.clients == Clients::All)
    }

    /// The networks that it admits by name. A whole address family is none.
    pub fn allowed_ranges(rules: &[Self]) -> impl Iterator<Item = IpNet> {
        let allowing = rules.iter().filter(|rule| rule.allow);
        let ranges = allowing.filter_map(|rule| rule.clients.range());
        ranges.filter(|range| range.prefix_len() > 0)
    }

    pub fn name_a_country(rules: &[Self]) -> bool {
        let mut clients = rules.iter().map(|rule| rule.clients);
        clients.any(|clients| matches!(clients, Clients::Country(_)))
    }
}

/// A socket for both families, as systemd opens them, gives IPv4 addresses in IPv6 form.
pub fn canonical(address: SocketAddr) -> SocketAddr {
    SocketAddr::new(address.ip().to_canonical(), address.port())
}

/// Loopback, or an address that the internet does not route.
pub fn is_private(address: IpAddr) -> bool {
    match address.to_canonical() {
        IpAddr::V4(address) => address.is_private() || address.is_loopback(),
        IpAddr::V6(address) => address.is_unique_local() || address.is_loopback(),
    }
}

/// Whether a connection to this address would reach the proxy's own loopback, or the metadata
/// service of its server.
pub fn is_own_machine(address: IpAddr) -> bool {
    match address.to_canonical() {
        IpAddr::V4(address) => matches!(address.octets(), [0 | 127, ..] | [169, 254, 169, 254]),
        IpAddr::V6(address) => {
            address.is_loopback()
                || address.is_unspecified()
                || address.segments() == [0xfd00, 0xec2, 0, 0, 0, 0, 0, 0x254]
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_of_loopback_is_the_proxys_own_machine() {
        for own in [
            "127.0.0.1",
            "127.9.9.9",
            "0.0.0.0",
            "::1",
            "::",
            "::ffff:127.0.0.1",
            "169.254.169.254",
        ] {
            assert!(is_own_machine(own.parse().unwrap()), "{own}");
        }
        for other in [
            "172.18.0.1",
            "10.0.0.7",
            "192.0.2.1",
            "fd00::1",
            "169.254.1.2",
        ] {
            assert!(!is_own_machine(other.parse().unwrap()), "{other}");
        }
    }
}
