//! Whether a name is the operator's. A pattern or a default host also takes names that anybody can
//! register, and a login must never lead to one of those.

use super::table::RouteTable;
use crate::model::{HostName, HostPattern, Site};

/// Their names lead to whatever address is written in them.
const ADDRESS_DOMAINS: [&str; 3] = ["nip.io", "sslip.io", "traefik.me"];

/// Whether `host`, which has led to `site`, is a name of it in a domain of the operator's.
/// `redirect_host` is in such a domain.
pub fn is_own_name(
    table: &RouteTable,
    site: &Site,
    host: &HostName,
    redirect_host: &HostName,
) -> bool {
    let name = host.as_str();
    let is_in_own_domain = || {
        let of_sites = table.sites.iter().filter_map(|site| match &site.pattern {
            HostPattern::Exact(own) => domain_around(own),
            HostPattern::Below(own) | HostPattern::AtOrBelow(own) => Some(own.as_str()),
            HostPattern::Prefix(_) | HostPattern::Regex(_) => None,
        });
        let mut domains = of_sites.chain(domain_around(redirect_host));
        domains.any(|domain| name == domain || is_below(name, domain))
    };
    site.names().iter().any(|pattern| match pattern {
        HostPattern::Exact(own) => own == host,
        HostPattern::Below(own) => is_below(name, own.as_str()),
        HostPattern::AtOrBelow(own) => own == host || is_below(name, own.as_str()),
        HostPattern::Prefix(start) => name.starts_with(&format!("{start}.")) && is_in_own_domain(),
        HostPattern::Regex(regex) => regex.matches(name) == Ok(true) && is_in_own_domain(),
    })
}

/// The name's parent, or the name itself where the parent is everybody's.
fn domain_around(host: &HostName) -> Option<&str> {
    let name = host.as_str();
    let registered = psl::domain_str(name).filter(|_| host.ip().is_none())?;
    if name == registered || ADDRESS_DOMAINS.contains(&registered) {
        return Some(name);
    }
    Some(name.split_once('.')?.1)
}

fn is_below(name: &str, domain: &str) -> bool {
    let labels = name.strip_suffix(domain);
    labels.is_some_and(|labels| labels.ends_with('.'))
}
