//! What the containers of one host offer at each path, with the backends behind it.

use std::collections::{BTreeMap, HashMap};
use std::net::SocketAddr;

use super::address::{backend_address, why_unreachable};
use super::build::{Claim, Inputs, Plan, conflict};
use crate::config::{NetworkAccess, PortChoice, UpstreamNameStyle};
use crate::model::{
    Action, Diagnostic, Endpoint, Forward, Member, PathRule, Phase, UpstreamIndex, UpstreamSpec, sha1_hex,
};

pub struct Service {
    pub path: PathRule,
    pub action: Action,
    pub internal: bool,
}

/// Also enters each upstream in `named`, for snippets to find.
pub fn services(
    inputs: &Inputs,
    claims: &[Claim],
    named: &mut HashMap<String, Forward>,
    plan: &mut Plan,
) -> Vec<Service> {
    let mut by_path: BTreeMap<&str, Vec<Claim>> = BTreeMap::new();
    for claim in claims {
        by_path.entry(&claim.exposure.path.written).or_default().push(*claim);
    }
    let service = |claims: &Vec<Claim>| {
        let action = action(inputs, claims, plan);
        if let Action::Forward(forward) = &action
            && !inputs.mounted.snippets.is_empty()
        {
            named.insert(forward.upstream_name.clone(), forward.clone());
        }
        let access = Claim::strictest(
            claims,
            "NETWORK_ACCESS",
            |config| Some(config.network_access.unwrap_or(NetworkAccess::External)),
            &mut plan.diagnostics,
        );
        Service { path: claims[0].exposure.path.clone(), action, internal: access == Some(NetworkAccess::Internal) }
    };
    by_path.values().map(service).collect()
}

fn action(inputs: &Inputs, claims: &[Claim], plan: &mut Plan) -> Action {
    let (first, deciding) = (claims[0], Claim::deciding(claims));
    let (host, path) = (first.exposure.host.pattern.to_string(), &first.exposure.path);
    let mut disagree = |setting: &str, winner: &str, loser: &str| {
        let place = if path.is_root() { host.clone() } else { format!("{host} {}", path.written) };
        plan.diagnostics.push(conflict(&place, setting, winner, loser));
    };
    for other in &deciding {
        if other.workload.config.redirect != first.workload.config.redirect {
            disagree("REDIRECT_LOCATION", first.name(), other.name());
        } else if other.exposure.dest != first.exposure.dest {
            disagree("VIRTUAL_DEST", first.name(), other.name());
        }
    }
    if let Some(redirect) = &first.workload.config.redirect {
        return Action::Redirect(redirect.clone());
    }

    let choices: Vec<_> = deciding.iter().map(|claim| (claim.name(), &claim.workload.config.route)).collect();
    let options = inputs.config.route.with(&choices, &mut disagree);
    let backends = claims.iter().filter(|claim| claim.workload.config.redirect.is_none());
    let mut members: Vec<_> = backends.map(|claim| member(inputs, claim, &mut plan.diagnostics)).collect();
    members.sort_by(|a, b| a.name.cmp(&b.name));

    let forward = Forward {
        upstream: UpstreamIndex(plan.table.upstreams.len()),
        dest: first.exposure.dest.clone(),
        upstream_name: upstream_name(inputs, &deciding),
        document_root: options.document_root,
    };
    plan.table.upstreams.push(UpstreamSpec {
        paused: inputs.overrides.paused_hosts.contains(&host),
        host,
        path: path.written.clone(),
        members,
        balance: options.balance,
        keepalive: options.keepalive,
        hold: options.hold,
        sticky: options.sticky.0,
    });
    Action::Forward(forward)
}

fn member(inputs: &Inputs, claim: &Claim, diagnostics: &mut Vec<Diagnostic>) -> Member {
    let (container, config) = (&claim.workload.container, &claim.workload.config);
    let ip = backend_address(container, inputs.vantage, inputs.config.prefer_ipv6);
    if ip.is_none() && container.phase == Phase::Running {
        let (cause, fix) = why_unreachable(container, inputs.vantage);
        diagnostics.push(Diagnostic::error(
            &container.name,
            format!("{} is unreachable: {cause}", claim.exposure.host.pattern),
            fix,
        ));
    }
    let port = match claim.exposure.port {
        PortChoice::Given(port) => Some(port),
        PortChoice::Guess => Some(container.only_port.unwrap_or(80)),
        PortChoice::Refused => None,
    };
    let drained = container.phase == Phase::Running && inputs.overrides.is_drained(container);
    Member {
        endpoint: Endpoint {
            container_id: container.id.clone(),
            started: container.started,
            address: ip.zip(port).map(SocketAddr::from),
            protocol: claim.exposure.protocol,
            health_path: config.health_path.clone(),
        },
        name: container.name.clone(),
        phase: if drained { Phase::Stopping } else { container.phase },
        health: container.health,
        restarts: container.restarts,
        weight: inputs.overrides.weights.get(&container.name).copied().unwrap_or(config.weight),
    }
}

fn upstream_name(inputs: &Inputs, claims: &[Claim]) -> String {
    if inputs.config.upstream_name_style == UpstreamNameStyle::ContainerName {
        let names: std::collections::BTreeSet<_> = claims.iter().map(Claim::name).collect();
        return names.into_iter().flat_map(|name| [name, "~"]).collect();
    }
    let (host, path) = (&claims[0].exposure.host.written, &claims[0].exposure.path);
    let host = if inputs.config.sha1_upstream_names || host.starts_with('~') { sha1_hex(host) } else { host.clone() };
    if path.is_root() { host } else { format!("{host}-{}", sha1_hex(&path.written)) }
}
