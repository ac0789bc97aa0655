//! What `gangplank explain` says of a TCP port, a UDP port or a passthrough host.

use std::net::IpAddr;

use jiff::Timestamp;

use super::backends::{Failures, explain_upstream};
use crate::certs::Catalog;
use crate::model::{Client, ProxyProtocol, Stream, Target};
use crate::proxy::access_control::StreamRefusal;
use crate::proxy::context::{Shared, Snapshot};
use crate::proxy::exchange::trace::Trace;

const FAILURES: Failures = Failures {
    unavailable: "no answer",
    broken: "no answer",
};

/// The port of `tcp://HOST:PORT`, `udp://:PORT` or `tcp:PORT`, and whether it is UDP.
pub fn port_in(url: &str) -> Option<(u16, bool)> {
    let (scheme, _) = url.split_once(':')?;
    let (_, port) = url.trim_end_matches('/').rsplit_once(':')?;
    ["tcp", "udp"].contains(&scheme).then_some(())?;
    Some((port.trim_start_matches('/').parse().ok()?, scheme == "udp"))
}

/// Gives the result.
pub fn explain(
    shared: &Shared,
    routes: &Snapshot,
    stream: &Stream,
    client: IpAddr,
    catalog: &Catalog,
    trace: &mut Trace,
    subjects: &mut Vec<String>,
) -> String {
    let is_passthrough = routes.table.passthroughs.contains_key(&stream.name);
    let kind = if is_passthrough {
        "TLS passthrough"
    } else if stream.tls_sites.is_empty() {
        "passed on unchanged"
    } else {
        "with TLS terminated"
    };
    trace.note("Stream", || {
        format!("{}, {kind} ({})", stream.name, stream.origin)
    });
    subjects.push(stream.origin.clone());
    let certificates = stream.tls_sites.iter().filter_map(|site| {
        let (stem, _) = catalog.for_site(site, "", Timestamp::now())?;
        Some(format!("{stem}, for {}", site.pattern))
    });
    let certificates: Vec<_> = certificates.collect();
    if certificates.is_empty() && !stream.tls_sites.is_empty() {
        return "the TLS handshake fails, because there is no certificate".into();
    }
    trace.note_each("Certificate", certificates);
    let judged = Client::new(client, &routes.gateways);
    let ban = shared.access.bans.explain(judged);
    trace.note_each("Ban", ban.map(|ban| ban.to_string()));
    if let Err(refusal) = shared.access.judge(stream, judged) {
        return match refusal {
            StreamRefusal::Banned(_) => format!("it is refused: {client} is banned"),
            StreamRefusal::NoCountries => "it is refused: there is no database of countries".into(),
            StreamRefusal::Address => {
                format!("it is refused: the address rules do not admit {client}")
            }
        };
    }
    trace.note("Idle limit", || format!("{:?}", stream.idle_limit));
    let index = match &stream.to {
        Target::Containers(index) => *index,
        Target::External(external, _) => return format!("it is passed to {}", external.name),
    };
    let mut members = routes.table.upstreams[index.0].members.iter();
    let version = members.find_map(|member| member.endpoint.proxy_protocol);
    let header = version.map(|version| match version {
        ProxyProtocol::V1 => "PROXY protocol, version 1".into(),
        ProxyProtocol::V2 => "PROXY protocol, version 2".into(),
    });
    trace.note_each("Header", header);
    explain_upstream(routes, index, trace, subjects, &FAILURES)
}
