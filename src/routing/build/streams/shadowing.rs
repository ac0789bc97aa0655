//! Whether a passthrough would take names from a site that guards them better.

use std::sync::Arc;

use super::guards;
use crate::model::{AddressList, HostPattern, Site};
use crate::routing::lookup::table::{PortTable, RouteTable};

/// `passthroughs` are all such hosts, as they would be if they were terminated.
pub fn stricter_site(
    table: &RouteTable,
    passthroughs: &[Arc<Site>],
    pattern: &HostPattern,
    address_lists: &[AddressList],
) -> Option<Arc<Site>> {
    let mut others = RouteTable::default();
    let mut port = PortTable::new(true);
    let has_more_names = |site: &&Arc<Site>| !matches!(site.pattern, HostPattern::Exact(_));
    for site in passthroughs.iter().filter(has_more_names) {
        if site.pattern != *pattern {
            port.add(site);
            others.sites.push(site.clone());
        }
    }
    others.ports.insert(0, port);
    let mut all = shadowed(table, pattern).chain(shadowed(&others, pattern));
    all.find(|site| is_stricter(site, address_lists)).cloned()
}

/// The sites that may answer for a name of this pattern now, and would not any more.
fn shadowed<'a>(
    table: &'a RouteTable,
    pattern: &HostPattern,
) -> impl Iterator<Item = &'a Arc<Site>> {
    // No real name has such a label, so only a pattern can match it.
    let samples = match pattern {
        HostPattern::Exact(name) => vec![name.to_string()],
        HostPattern::Below(name) => vec![format!("-.{name}")],
        HostPattern::AtOrBelow(name) => vec![name.to_string(), format!("-.{name}")],
        HostPattern::Prefix(name) => vec![format!("{name}.-")],
        HostPattern::Regex(_) => Vec::new(),
    };
    let mut found = Vec::new();
    for port in table.ports.values() {
        let answering = samples
            .iter()
            .filter_map(|name| port.hosts.find(name).ok()?);
        found.extend(answering);
    }
    // Whether a later kind of pattern has a name in common with a wildcard cannot be told.
    let comes_later = |theirs: &HostPattern| match (pattern, theirs) {
        (HostPattern::Exact(_) | HostPattern::Regex(_), _) => false,
        (HostPattern::Prefix(_), HostPattern::Prefix(_)) => false,
        (_, theirs) => matches!(theirs, HostPattern::Prefix(_) | HostPattern::Regex(_)),
    };
    found.extend(
        table
            .sites
            .iter()
            .filter(|site| site.names().iter().any(comes_later)),
    );
    found.into_iter()
}

/// Whether it has a guard beyond these lists.
fn is_stricter(site: &Site, address_lists: &[AddressList]) -> bool {
    let is_guarded = site.access.is_guarded || site.tls.client.is_some();
    let has_no_more = |theirs: Vec<_>| theirs.iter().all(|list| address_lists.contains(list));
    is_guarded && !guards::of_site(site).is_ok_and(has_no_more)
}
