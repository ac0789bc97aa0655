//! `VIRTUAL_TCP` and `VIRTUAL_UDP`. Containers that name the same port share its clients.

use std::collections::BTreeMap;

use super::guards::{self, Unenforceable};
use super::options::{deciding, idle_limit, route_options};
use super::tls;
use crate::config::StreamPort;
use crate::model::{Diagnostic, Protocol, Stream};
use crate::routing::build::inputs::{Inputs, Workload};
use crate::routing::build::plan::Plan;
use crate::routing::build::service::member::member;
use crate::routing::build::service::upstream::add_members;
use crate::routing::lookup::table::Listener;

type PortClaim<'a> = (&'a Workload, &'a StreamPort);

pub fn add(inputs: &Inputs, workloads: &[&Workload], plan: &mut Plan) {
    let mut by_port: BTreeMap<_, Vec<PortClaim>> = BTreeMap::new();
    for &workload in workloads {
        for port in &workload.config.streams.ports {
            let key = (port.listen, Listener::of_stream(port.udp));
            by_port.entry(key).or_default().push((workload, port));
        }
    }
    for (key, claims) in by_port {
        match stream(inputs, &claims, plan) {
            Ok(stream) => drop(plan.table.streams.insert(key, stream.into())),
            Err(refusal) => report(&claims, &refusal, plan),
        }
    }
}

enum Refusal {
    /// With whose it is.
    Taken(String),
    Guarded(Unenforceable),
}

impl From<Unenforceable> for Refusal {
    fn from(guard: Unenforceable) -> Self {
        Self::Guarded(guard)
    }
}

fn report(claims: &[PortClaim], refusal: &Refusal, plan: &mut Plan) {
    let (cause, fix) = match refusal {
        Refusal::Taken(owner) => (format!("it is {owner}"), "listen on another port"),
        Refusal::Guarded(guard) => (format!("it cannot be guarded by {guard}"), guard.fix()),
    };
    for (workload, port) in claims.iter().filter(|(workload, _)| !workload.is_leaving()) {
        let name = Stream::name_of_port(port.listen, port.udp);
        let problem = format!("{name} is not served, because {cause}");
        let refused = Diagnostic::error(&workload.container.name, problem, fix);
        plan.diagnostics.push(refused);
    }
}

fn stream(inputs: &Inputs, claims: &[PortClaim], plan: &mut Plan) -> Result<Stream, Refusal> {
    let StreamPort { listen, udp, .. } = *claims[0].1;
    if let Some(owner) = owner(inputs, plan, listen, udp) {
        return Err(Refusal::Taken(owner));
    }
    let name = Stream::name_of_port(listen, udp);
    let deciding = deciding(claims.iter().map(|(workload, _)| *workload));
    // Those that stay come first.
    let tls_sites = tls::sites(inputs, &name, &claims[..deciding.len()], plan)?;
    let address_lists = guards::of_port(inputs, &deciding, &tls_sites)?;
    if address_lists.is_empty() {
        plan.diagnostics
            .extend(tls::unused_address_rules(&name, &tls_sites));
    }
    let options = route_options(inputs, &name, &deciding, &mut plan.diagnostics);
    let protocol = if udp { Protocol::Udp } else { Protocol::Tcp };
    let diagnostics = &mut plan.diagnostics;
    let members = claims.iter().map(|(workload, port)| {
        member(
            inputs,
            workload,
            &name,
            Some(port.container),
            protocol,
            diagnostics,
        )
    });
    let members = members.collect();
    Ok(Stream {
        to: add_members(inputs, name.clone(), "/", members, &options, plan),
        name,
        port: listen,
        udp,
        address: None,
        address_lists,
        tls_sites,
        idle_limit: idle_limit(&options, udp),
        connect_timeout: None,
        origin: deciding[0].container.name.clone(),
    })
}

/// UDP on an HTTPS port is kept for HTTP/3, which any site may turn on.
fn owner(inputs: &Inputs, plan: &Plan, port: u16, udp: bool) -> Option<String> {
    let table = &plan.table;
    let is_web_port = table
        .ports
        .get(&port)
        .is_some_and(|web| !udp || web.is_tls());
    if is_web_port {
        return Some("one of the proxy's ports for HTTP or HTTPS".into());
    }
    if inputs.is_admin_port(port) && !udp {
        return Some("the port of GANGPLANK_ADMIN".into());
    }
    let block = table.streams.get(&(port, Listener::of_stream(udp)))?;
    Some(format!("the port of {}", block.origin))
}
