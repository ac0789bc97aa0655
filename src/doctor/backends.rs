//! Why a container does not answer as its settings say that it will.

use std::collections::BTreeMap;
use std::net::SocketAddr;

use futures_util::{StreamExt, stream};

use super::{handshakes, listening};
use crate::discovery::{ContainerDetails, Inspection};
use crate::model::{Diagnostic, Endpoint, HostName, Phase, Protocol};
use crate::status::View;

const DATABASES: [&str; 8] = [
    "postgres",
    "postgis",
    "mysql",
    "mariadb",
    "mongo",
    "redis",
    "valkey",
    "memcached",
];
const DATABASE_PORTS: [u16; 6] = [3306, 33060, 5432, 6379, 11211, 27017];

pub async fn examine(view: &View, inspection: &Inspection) -> Vec<Diagnostic> {
    let table = view.proxy.routes.load().table.clone();
    let members = table.upstreams.iter().flat_map(|spec| {
        spec.members
            .iter()
            .map(move |member| (member, spec.host.as_str()))
    });
    let distinct: BTreeMap<_, _> = members
        .filter(|(member, _)| member.phase == Phase::Running)
        .filter(|(member, _)| {
            !member.endpoint.is_remote && member.endpoint.protocol != Protocol::Udp
        })
        .map(|(member, host)| {
            (
                (&member.name, member.endpoint.address),
                (&member.endpoint, host),
            )
        })
        .collect();
    let findings = stream::iter(distinct.into_values())
        .map(|(endpoint, host)| examine_endpoint(inspection, endpoint, host));
    findings
        .buffer_unordered(16)
        .filter_map(std::future::ready)
        .collect()
        .await
}

async fn examine_endpoint(
    inspection: &Inspection,
    endpoint: &Endpoint,
    host: &str,
) -> Option<Diagnostic> {
    let details = inspection
        .containers
        .iter()
        .find(|details| details.container.id == endpoint.container_id)?;
    let name = &details.container.name;
    let has_only_database_ports = !details.exposed.is_empty()
        && details
            .exposed
            .iter()
            .all(|port| DATABASE_PORTS.contains(port));
    let is_database = DATABASES.contains(&details.image_name()) || has_only_database_ports;
    if is_database && endpoint.labels.is_some() && !endpoint.protocol.is_stream() {
        let problem = format!("looks like a database, but gets web requests for {host}");
        let fix = "give it the label traefik.enable=false";
        return Some(Diagnostic::error(name, problem, fix));
    }
    if is_database && !endpoint.protocol.is_stream() {
        return Some(Diagnostic::error(
            name,
            format!("looks like a database, but has VIRTUAL_HOST={host} and so gets web requests"),
            "move VIRTUAL_HOST from the env_file that it shares to the web service's own \
             environment",
        ));
    }
    let address = endpoint.address?;
    if listening::connect(address).await.is_none() {
        return Some(why_closed(inspection, details, address, endpoint).await);
    }
    if let Some(finding) = handshakes::too_old(name, endpoint).await {
        return Some(finding);
    }
    if ![Protocol::Http, Protocol::Https, Protocol::Fastcgi].contains(&endpoint.protocol) {
        return None;
    }
    let port = address.port();
    let is_host_name = HostName::new(host).is_ok();
    let host = if is_host_name { host } else { "localhost" };
    match listening::protocol(endpoint, address, host).await {
        Some(spoken) if spoken != endpoint.protocol => Some(Diagnostic::error(
            name,
            format!(
                "speaks {} on port {port}, but the proxy speaks {} to it",
                spoken.name(),
                endpoint.protocol.name()
            ),
            format!("set {}={}", endpoint.protocol_setting(), spoken.name()),
        )),
        None if endpoint.protocol != Protocol::Fastcgi => Some(Diagnostic::warning(
            name,
            format!(
                "accepts connections on port {port}, but gave no {} answer within 3 s",
                endpoint.protocol.name()
            ),
            format!(
                "check {} and {}, and the container's log",
                endpoint.port_setting(),
                endpoint.protocol_setting()
            ),
        )),
        _ => None,
    }
}

async fn why_closed(
    inspection: &Inspection,
    details: &ContainerDetails,
    address: SocketAddr,
    endpoint: &Endpoint,
) -> Diagnostic {
    let protocol = endpoint.protocol;
    let port_setting = endpoint.port_setting();
    let port = address.port();
    let ports = listening::ports(inspection, details, address.ip()).await;
    let set_port = |port: u16| match protocol {
        Protocol::Tcp => format!("end its entry in VIRTUAL_TCP with :{port}"),
        _ => format!("set {port_setting}={port}"),
    };
    let setting = if protocol == Protocol::Tcp {
        "port ".into()
    } else {
        format!("{port_setting}=")
    };
    let listen_widely = "have the application listen on 0.0.0.0";
    let published = details
        .published
        .iter()
        .find(|published| published.outer == port && published.inner != port);
    let (problem, fix) = match (published, ports.open.first(), ports.on_loopback.first()) {
        _ if ports.open.contains(&port) => (
            format!("listens on port {port}, but the proxy cannot connect to {address}"),
            format!(
                "{listen_widely}, and check that no firewall, nor Docker's icc=false, parts the two"
            ),
        ),
        _ if ports.on_loopback.contains(&port) => (
            format!("listens on 127.0.0.1:{port} only, which no other container can reach"),
            listen_widely.into(),
        ),
        (Some(published), ..) => (
            format!(
                "{setting}{port} is the port that is published on the host, and not the \
                 container's own"
            ),
            set_port(published.inner),
        ),
        (None, Some(other), _) => {
            let all: Vec<_> = ports.open.iter().map(u16::to_string).collect();
            (
                format!(
                    "nothing listens on port {port}, but something does on {}",
                    all.join(" and ")
                ),
                set_port(*other),
            )
        }
        (None, None, Some(other)) => (
            format!("nothing listens on port {port}, and port {other} is open on 127.0.0.1 only"),
            format!("{listen_widely}, and {}", set_port(*other)),
        ),
        (None, None, None) => (
            format!("nothing listens on port {port}, and no other port was found open"),
            format!(
                "run \"docker logs {}\", and {listen_widely}",
                details.container.name
            ),
        ),
    };
    Diagnostic::error(&details.container.name, problem, fix)
}
