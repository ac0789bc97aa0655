//! Whether a name is the operator's. A pattern or a default host also takes names that anybody can
//! register, and a login must never lead to one of those.

use super::table::RouteTable;
use crate::model::{HostName, HostPattern, Site};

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
        let Some(domain) = psl::domain_str(name).filter(|_| host.ip().is_none()) else {
            return false;
        };
        let named = table.sites.iter().filter_map(|site| match &site.pattern {
            HostPattern::Exact(name) | HostPattern::Below(name) | HostPattern::AtOrBelow(name) => {
                Some(name)
            }
            HostPattern::Prefix(_) | HostPattern::Regex(_) => None,
        });
        let mut own = named.chain([redirect_host]);
        own.any(|own| own.as_str() == domain || is_below(own.as_str(), domain))
    };
    site.names().iter().any(|pattern| match pattern {
        HostPattern::Exact(own) => own == host,
        HostPattern::Below(own) => is_below(name, own.as_str()),
        HostPattern::AtOrBelow(own) => own == host || is_below(name, own.as_str()),
        HostPattern::Prefix(start) => name.starts_with(&format!("{start}.")) && is_in_own_domain(),
        HostPattern::Regex(regex) => regex.matches(name) == Ok(true) && is_in_own_domain(),
    })
}

fn is_below(name: &str, domain: &str) -> bool {
    let labels = name.strip_suffix(domain);
    labels.is_some_and(|labels| labels.ends_with('.'))
}
