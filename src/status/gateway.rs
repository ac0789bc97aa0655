//! Warns while clients come through Docker's gateway and a site's rules go by their addresses.

use std::net::IpAddr;

use crate::model::{AddressRule, Client, Diagnostic, Site};
use crate::proxy::Shared;

const MAX_LISTED: usize = 3;

pub fn hidden_clients(proxy: &Shared) -> Option<Diagnostic> {
    let routes = proxy.routes.load();
    let gateway = Client::new(proxy.relayed.gateway()?, &routes.gateways);
    let affected = routes
        .table
        .sites
        .iter()
        .filter(|site| gateway.is_gateway && is_affected(site, gateway));
    let mut names: Vec<_> = affected.map(|site| site.pattern.to_string()).collect();
    names.sort();
    if names.is_empty() {
        return None;
    }
    let mut sites = names[..names.len().min(MAX_LISTED)].join(", ");
    if names.len() > MAX_LISTED {
        sites += &format!(" and {} more", names.len() - MAX_LISTED);
    }
    let address = gateway.address;
    let problem = format!(
        "clients come through Docker's gateway {address}, which may be anybody and is not private, \
         so the address rules of {sites} cannot tell them apart"
    );
    let fix = format!(
        "publish the ports on IPv4 only (\"0.0.0.0:443:443\"), give the network IPv6, or use \
         network_mode: host; if only the server itself comes that way, list {address} in those \
         rules"
    );
    Some(Diagnostic::warning("proxy", problem, fix))
}

fn is_affected(site: &Site, gateway: Client) -> bool {
    let trusted = &site.rules.real_ip.trusted_proxies;
    if trusted.iter().any(|network| network.contains(gateway)) {
        return false;
    }
    // `private` in the trusted proxies may have been meant for one that runs on the server itself.
    trusted
        .iter()
        .any(|network| network.range.contains(&gateway.address))
        || site
            .address_lists()
            .any(|list| overlooks(list, gateway.address))
}

/// Whether a list tells clients apart, and has no rule for the gateway's very address.
fn overlooks(list: &[AddressRule], gateway: IpAddr) -> bool {
    let mut ranges = list
        .iter()
        .filter_map(|rule| rule.clients.range())
        .peekable();
    AddressRule::may_refuse(list)
        && (ranges.peek().is_some() || AddressRule::name_a_country(list))
        && ranges.all(|range| range != gateway.into())
}
