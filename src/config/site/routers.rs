//! What a container's Traefik routers ask for in our own terms: certificates, ports and passthrough
//! hosts.

use super::exposure::{Exposure, PortChoice};
use super::options::SiteChoices;
use super::streams::{StreamConfig, StreamPort};
use crate::config::acme::request::CertificateRequest;
use crate::config::settings::hosts::read_host;
use crate::config::settings::reader::Reader;
use crate::config::traefik::definitions::Definitions;
use crate::config::traefik::streams::{StreamKind, StreamRouter};
use crate::config::traefik::tls::Tls;
use crate::config::values::numbers::Port;
use crate::model::Inheritable::Set;
use crate::model::{HostPattern, PathRule, Protocol, SiteName};

pub fn certificates(reader: &mut Reader, definitions: &Definitions) -> Vec<CertificateRequest> {
    let mut lists = Vec::new();
    for router in &definitions.routers {
        let named = router.matcher.iter().flat_map(|matcher| matcher.hosts());
        let served = named.filter(|(_, is_negated)| !is_negated);
        let hosts: Vec<_> = served
            .map(|(host, _)| HostPattern::Exact(host.clone()))
            .collect();
        for tls in router.ports.iter().filter_map(|port| port.tls.as_ref()) {
            lists.extend(names(reader, tls, &hosts));
        }
    }
    for router in &definitions.streams {
        if let StreamKind::Terminated(tls) = &router.kind {
            lists.extend(names(reader, tls, &router.hosts));
        }
    }
    if let Some(tls) = &definitions.generated {
        lists.extend(names(reader, tls, &[]));
    }
    lists.dedup();
    let requests = lists
        .into_iter()
        .map(|hosts| CertificateRequest::for_hosts(reader, hosts));
    requests.flatten().collect()
}

/// Those of each certificate.
fn names(reader: &mut Reader, tls: &Tls, of_rule: &[HostPattern]) -> Vec<Vec<SiteName>> {
    let mut lists: Vec<Vec<_>> = match tls.domains.as_slice() {
        _ if !tls.wants_certificate => return Vec::new(),
        [] => vec![of_rule.iter().cloned().map(SiteName::from).collect()],
        domains => {
            let mut read = |name: &String| read_host(reader, "tls.domains", name);
            domains
                .iter()
                .map(|names| names.iter().filter_map(&mut read).collect())
                .collect()
        }
    };
    for list in &mut lists {
        let mut seen = std::collections::HashSet::new();
        list.retain(|name| seen.insert(name.pattern.to_string()));
    }
    lists
}

pub fn add_streams(
    routers: &[StreamRouter],
    site: &SiteChoices,
    exposures: &mut Vec<Exposure>,
    streams: &mut StreamConfig,
) {
    for router in routers {
        streams.proxy_protocol = streams.proxy_protocol.or(router.service.proxy_protocol);
        let expose = |host: &HostPattern, protocol| Exposure {
            host: host.clone().into(),
            site: site.clone(),
            path: PathRule::root(),
            dest: None,
            port: PortChoice::Given(router.service.port),
            protocol,
            router: None,
        };
        if router.kind == StreamKind::Passthrough {
            for host in &router.hosts {
                let mut exposure = expose(host, Protocol::Passthrough);
                exposure.site.https_port = Set(Some(Port(router.port)));
                exposures.push(exposure);
            }
            continue;
        }
        let port = StreamPort {
            listen: router.port,
            udp: router.is_udp,
            container: router.service.port,
            terminates_tls: router.kind != StreamKind::Plain,
        };
        if port.terminates_tls {
            let hosts = router.hosts.iter().map(|host| expose(host, Protocol::Tcp));
            streams.tls_hosts.extend(hosts);
        }
        if streams
            .ports
            .iter()
            .all(|other| !other.has_socket_of(&port))
        {
            streams.ports.push(port);
        }
    }
}
