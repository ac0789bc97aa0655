//! Which hosts are served, and with which certificates. The expiry watcher goes by it.

use std::sync::Arc;

use crate::acme::Served;
use crate::certs::{Catalog, host_of};
use crate::model::{CertificateSpec, Site};
use crate::routing::RouteTable;

pub fn served(table: &RouteTable, wanted: &[CertificateSpec], catalog: Arc<Catalog>) -> Served {
    let by_name = table
        .sites_with_tls_ports()
        .map(|site| (site.clone(), site.pattern.to_string()));
    let by_pattern = catalog.iter().filter_map(|(stem, _)| {
        let host = host_of(stem);
        Some((site_choosing_by_sni(table, host)?.clone(), host.to_owned()))
    });
    Served {
        hosts: by_name.chain(by_pattern).collect(),
        links: wanted.iter().flat_map(|spec| spec.links.clone()).collect(),
        catalog,
    }
}

fn site_choosing_by_sni<'a>(table: &'a RouteTable, host: &str) -> Option<&'a Arc<Site>> {
    let ports = table.listeners().map(|(port, _)| port);
    let mut sites = ports.filter_map(|port| table.site(port, true, host).ok()?);
    sites.find(|site| site.certificate_by_sni)
}
