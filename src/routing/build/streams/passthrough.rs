//! `VIRTUAL_PROTO=passthrough`. Such a host is a site without a certificate, so that names are
//! matched as ever, and plain HTTP is redirected.

use std::collections::BTreeMap;
use std::sync::Arc;

use http::StatusCode;

use super::guards::{self, Unenforceable};
use super::options::{deciding, idle_limit, route_options};
use crate::model::{
    Action, AddressList, Diagnostic, HostPattern, HttpsMethod, PathRule, Policy, Return, Site,
    Step, Stream, TlsProfile, Webroot,
};
use crate::routing::build::blocks::locations::Locations;
use crate::routing::build::claim::Claim;
use crate::routing::build::inputs::Inputs;
use crate::routing::build::plan::Plan;
use crate::routing::build::service::{combine, upstream};
use crate::routing::build::site::assemble::{AssembledSite, assemble};
use crate::routing::build::site::ports::put_on_usual_ports;
use crate::routing::build::steps::block_of;
use crate::routing::lookup::table::RouteTable;

/// Takes them out of the claims by host. A deploy may turn a host without a guard into one.
pub fn take_passthroughs<'a>(
    inputs: &Inputs,
    by_host: &mut BTreeMap<String, Vec<Claim<'a>>>,
) -> Vec<Vec<Claim<'a>>> {
    let mut taken = Vec::new();
    by_host.retain(|host, claims| {
        let passthrough = claims.extract_if(.., |claim| claim.exposure.is_passthrough());
        let passthrough: Vec<_> = passthrough.collect();
        if passthrough.is_empty() {
            return true;
        }
        let is_leaving = |claims: &[Claim]| claims.iter().all(|claim| claim.workload.is_leaving());
        let is_replaced =
            is_leaving(claims) && !is_leaving(&passthrough) && !inputs.guarded.contains_key(host);
        taken.push(passthrough);
        !claims.is_empty() && !is_replaced
    });
    taken
}

#[derive(Debug, thiserror::Error)]
enum Refusal {
    #[error("the proxy serves it for another container or file")]
    Served,
    #[error("it would take names from {0}, which has a guard")]
    Shadows(String),
    #[error("a container that has gone had a guard on it")]
    WasGuarded,
    #[error("it is guarded by {0}, which a passthrough cannot enforce")]
    Guarded(#[from] Unenforceable),
}

pub fn add(inputs: &Inputs, claims: &[Claim], plan: &mut Plan) {
    let Err(refusal) = try_add(inputs, claims, plan) else {
        return;
    };
    let host = &claims[0].exposure.host.pattern;
    let fix = match &refusal {
        Refusal::Served | Refusal::Shadows(_) => {
            "choose another host, or set VIRTUAL_PROTO=https".into()
        }
        Refusal::WasGuarded => format!("run \"gangplank unguard {host}\""),
        Refusal::Guarded(guard) => guard.fix().into(),
    };
    for claim in claims.iter().filter(|claim| !claim.workload.is_leaving()) {
        let problem = format!("{host} is not passed through, because {refusal}");
        plan.diagnostics
            .push(Diagnostic::error(claim.name(), problem, &fix));
    }
}

fn try_add(inputs: &Inputs, claims: &[Claim], plan: &mut Plan) -> Result<(), Refusal> {
    let pattern = &claims[0].exposure.host.pattern;
    let name = pattern.to_string();
    if plan
        .table
        .sites
        .iter()
        .any(|site| site.names().contains(pattern))
    {
        return Err(Refusal::Served);
    }
    if inputs.guarded.contains_key(&name) {
        return Err(Refusal::WasGuarded);
    }
    let terminated = as_if_terminated(inputs, claims, plan);
    let address_lists = guards::of_site(&terminated.site)?;
    if let Some(other) =
        shadowed(&plan.table, pattern).find(|site| is_stricter(site, &address_lists))
    {
        return Err(Refusal::Shadows(other.pattern.to_string()));
    }

    let site = stand_in(inputs, &terminated, plan);
    let port = site.policy.https_port;
    let http_port = inputs.http_port(&terminated.options);
    put_on_usual_ports(inputs, site.into(), http_port, claims[0].name(), plan);
    let deciding = deciding(claims.iter().map(|claim| claim.workload));
    let options = route_options(inputs, &name, &deciding, &mut plan.diagnostics);
    let stream = Stream {
        name: name.clone(),
        port,
        udp: false,
        address: None,
        to: upstream::add(inputs, claims, &options, plan),
        address_lists,
        tls_sites: Vec::new(),
        idle_limit: idle_limit(&options, false),
        connect_timeout: None,
        origin: claims[0].name().into(),
    };
    plan.table.passthroughs.insert(name, stream.into());
    Ok(())
}

/// The site that these containers would have, with every guard of files and variables.
fn as_if_terminated(inputs: &Inputs, claims: &[Claim], plan: &Plan) -> AssembledSite {
    let mut scratch = Plan::default();
    scratch.table.rules = plan.table.rules.clone();
    let services = combine::services(inputs, claims, &mut scratch);
    assemble(inputs, claims, &services, &mut scratch)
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

/// A browser may send a request for it over another host's connection. 421 makes it connect anew.
fn stand_in(inputs: &Inputs, terminated: &AssembledSite, plan: &mut Plan) -> Site {
    let site = &terminated.site;
    let rules = plan.table.rules.clone();
    let misdirected = block_of(vec![Step::Return(Return {
        status: StatusCode::MISDIRECTED_REQUEST,
        text: None,
    })]);
    let steps =
        Locations::new(inputs, plan).steps(&PathRule::root(), &rules, &misdirected, &Action::Files);
    Site {
        origin: "VIRTUAL_PROTO=passthrough".into(),
        pattern: site.pattern.clone(),
        server_names: Vec::new(),
        certificate: None,
        spare_certificates: Vec::new(),
        certificate_by_sni: false,
        is_on_demand: false,
        tls: TlsProfile {
            client: None,
            http3: false,
            ..site.tls.clone()
        },
        policy: Policy {
            https_method: match terminated.options.https_method {
                HttpsMethod::NoHttp => HttpsMethod::NoHttp,
                _ => HttpsMethod::Redirect,
            },
            own_ports: Vec::new(),
            hsts: None,
            alt_svc: None,
            // The CA then follows the redirect to the container's own ACME client.
            webroot: Webroot::Never,
            ..site.policy.clone()
        },
        steps,
        routes: Vec::new(),
        access: Default::default(),
        rules,
    }
}
