//! Makes one route, with its list of backends, out of the claims on one host and path.

use std::net::SocketAddr;

use super::address::{backend_address, why_unreachable};
use super::build::{Claim, Inputs, Plan, conflict};
use crate::config::{PortChoice, forwarded_headers};
use crate::model::{
    Action, Diagnostic, Endpoint, Forward, Member, Phase, Route, UpstreamIndex, UpstreamSpec, sha1_hex,
};

pub fn build(inputs: &Inputs, claims: &[Claim], plan: &mut Plan) -> Route {
    let (first, deciding) = (claims[0], Claim::deciding(claims));
    let (host, path) = (first.exposure.host.pattern.to_string(), &first.exposure.path);
    let mut disagree = |setting: &str, winner: &str, loser: &str| {
        let place = if path.is_root() { host.clone() } else { format!("{host} {}", path.written) };
        plan.diagnostics.push(conflict(&place, setting, winner, loser));
    };
    for other in deciding {
        if other.workload.config.redirect != first.workload.config.redirect {
            disagree("REDIRECT_LOCATION", first.name(), other.name());
        } else if other.exposure.dest != first.exposure.dest {
            disagree("VIRTUAL_DEST", first.name(), other.name());
        }
    }
    if let Some(redirect) = &first.workload.config.redirect {
        return Route { path: path.clone(), action: Action::Redirect(redirect.clone()) };
    }

    let choices: Vec<_> = deciding.iter().map(|claim| (claim.name(), &claim.workload.config.route)).collect();
    let options = inputs.config.route.with(&choices, &mut disagree);
    let backends = claims.iter().filter(|claim| claim.workload.config.redirect.is_none());
    let mut members: Vec<_> = backends.map(|claim| member(inputs, claim, &mut plan.diagnostics)).collect();
    members.sort_by(|a, b| a.name.cmp(&b.name));

    let forward = Forward {
        upstream: UpstreamIndex(plan.table.upstreams.len()),
        dest: first.exposure.dest.clone(),
        upstream_name: upstream_name(inputs, first),
        document_root: options.document_root,
        headers: forwarded_headers(),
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
    Route { path: path.clone(), action: Action::Forward(forward) }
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

fn upstream_name(inputs: &Inputs, claim: Claim) -> String {
    let (host, path) = (&claim.exposure.host.written, &claim.exposure.path);
    let host = if inputs.config.sha1_upstream_names || host.starts_with('~') { sha1_hex(host) } else { host.clone() };
    if path.is_root() { host } else { format!("{host}-{}", sha1_hex(&path.written)) }
}
