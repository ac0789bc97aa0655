//! The directives that find a client's address behind other proxies.

use ipnet::IpNet;

use super::table::{Handled, Outcome, flag, header_name, one};
use crate::config::values::value::Value;
use crate::model::Inheritable::Set;
use crate::model::{AddressSource, RealIpLayer};

pub fn apply(name: &str, arguments: &[&str], rules: &mut RealIpLayer) -> Outcome {
    match (name, arguments) {
        // No client comes over a Unix socket.
        ("set_real_ip_from", ["unix:"]) => {}
        ("set_real_ip_from", _) => rules
            .trusted_proxies
            .push(IpNet::parse(one(arguments)?)?.into()),
        ("real_ip_header", ["proxy_protocol"]) => {
            rules.source = Set(Some(AddressSource::ProxyProtocol))
        }
        ("real_ip_header", _) => {
            rules.source = Set(Some(AddressSource::Header(header_name(one(arguments)?)?)))
        }
        ("real_ip_recursive", _) => rules.skip_trusted_proxies = Set(flag(arguments)?),
        _ => return Ok(Handled::No),
    }
    Ok(Handled::Yes)
}
