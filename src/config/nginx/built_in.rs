//! What nginx-proxy's stock files say, for where the operator has not replaced them.

use super::names::Names;
use crate::config::syntax::variables::name_of;
use crate::model::{
    AddressRule, Clients, FieldName, HeaderRule, Network, Part, Template, Variable,
};

/// The headers that a backend gets.
fn forwarded_headers() -> Vec<HeaderRule> {
    let rule = |name, variables: &[Variable]| HeaderRule {
        field: FieldName::from_static(name),
        value: Template(variables.iter().cloned().map(Part::Variable).collect()),
    };
    vec![
        rule("Host", &[Variable::Host, Variable::HostPort]),
        rule("X-Real-IP", &[Variable::RemoteAddr]),
        rule("X-Forwarded-For", &[Variable::ProxyXForwardedFor]),
        rule("X-Forwarded-Host", &[Variable::ProxyXForwardedHost]),
        rule("X-Forwarded-Proto", &[Variable::ProxyXForwardedProto]),
        rule("X-Forwarded-Ssl", &[Variable::ProxyXForwardedSsl]),
        rule("X-Forwarded-Port", &[Variable::ProxyXForwardedPort]),
        rule("X-Original-URI", &[Variable::RequestUri]),
    ]
}

/// As in nginx, a `map` may give one of nginx-proxy's variables a new meaning.
pub fn forwarded_headers_under(known: Option<&Names>) -> Vec<HeaderRule> {
    let mut rules = forwarded_headers();
    for part in rules.iter_mut().flat_map(|rule| &mut rule.value.0) {
        if let Part::Variable(variable) = part
            && let Some(name) = name_of(variable)
                .filter(|name| known.is_some_and(|known| known.variables.contains(*name)))
        {
            *variable = Variable::Redefined(name.into(), variable.clone().into());
        }
    }
    rules
}

/// What nginx-proxy's stock `network_internal.conf` allows.
pub fn internal_networks() -> Vec<AddressRule> {
    let networks = [
        "127.0.0.0/8",
        "10.0.0.0/8",
        "172.16.0.0/12",
        "192.168.0.0/16",
    ];
    let ranges = networks.iter().filter_map(|range| range.parse().ok());
    ranges
        .map(|range| AddressRule {
            allow: true,
            clients: Clients::Network(Network {
                range,
                omits_gateway: true,
            }),
        })
        .collect()
}
