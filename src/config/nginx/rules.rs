//! The directives that inner blocks inherit.

use std::net::IpAddr;
use std::sync::Arc;

use http::HeaderName;
use ipnet::IpNet;

use super::compile::{Compiler, Handled};
use crate::config::choices::ServerTokens;
use crate::config::htpasswd::read_passwords;
use crate::config::value::{Invalid, OrInvalid, Size, Value};
use crate::model::{AddressRule, HeaderRule, Layer, ResponseHeader, Template};

pub(super) fn apply(
    compiler: &mut Compiler,
    name: &str,
    arguments: &[&str],
    layer: &mut Layer,
) -> Result<Handled, Invalid> {
    let one = || <[&str; 1]>::try_from(arguments).ok().map(|[only]| only).or_invalid();
    match name {
        "allow" | "deny" => layer.addresses.push(AddressRule {
            allow: name == "allow",
            network: if one()? == "all" { None } else { Some(IpNet::parse(one()?)?) },
        }),
        "auth_basic" => layer.realm = Some(Some(one()?).filter(|realm| *realm != "off").map(Arc::from)),
        "auth_basic_user_file" => {
            layer.passwords =
                Some(Arc::new(read_passwords(&compiler.resolve(one()?), compiler.reads, &mut compiler.notes)))
        }
        "client_max_body_size" => layer.max_body_size = Some(Some(Size::parse(one()?)?.0).filter(|size| *size > 0)),
        "underscores_in_headers" => layer.keep_underscores = Some(bool::parse(one()?)?),
        "server_tokens" => layer.server_version = Some(ServerTokens::parse(one()?)?.0),
        "proxy_set_header" | "grpc_set_header" => layer.request_headers.push(header(arguments)?),
        "add_header" => {
            let always = arguments.len() == 3 && arguments[2] == "always";
            layer
                .response_headers
                .push(ResponseHeader { header: header(&arguments[..arguments.len() - usize::from(always)])?, always });
        }
        _ => return Ok(Handled::No),
    }
    Ok(Handled::Yes)
}

fn header(arguments: &[&str]) -> Result<HeaderRule, Invalid> {
    let [name, value] = arguments else {
        return Err(Invalid::because("give a name and one value, in quotes if it has spaces"));
    };
    // A long policy is often written over several lines.
    Ok(HeaderRule {
        name: HeaderName::try_from(*name).ok().or_invalid()?,
        value: Template::parse(&value.replace('\n', " "))?,
    })
}

/// What nginx-proxy's stock `network_internal.conf` allows.
pub fn internal_networks() -> Vec<AddressRule> {
    ["127.0.0.0/8", "10.0.0.0/8", "172.16.0.0/12", "192.168.0.0/16"]
        .iter()
        .filter_map(|network| Some(AddressRule { allow: true, network: Some(network.parse().ok()?) }))
        .collect()
}

impl Value for IpNet {
    const EXPECTED: &'static str = "an IP address, or a network such as 10.0.0.0/8";

    fn parse(text: &str) -> Result<Self, Invalid> {
        text.parse()
            .or_else(|_| text.parse::<IpAddr>().map(Self::from))
            .map_err(|_| Invalid::because(format!("expected {}", Self::EXPECTED)))
    }
}
