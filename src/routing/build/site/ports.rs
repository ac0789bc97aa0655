//! Puts an assembled site and its aliases on their ports in the route table.

use std::sync::Arc;

use super::assemble::AssembledSite;
use super::frontend::{Port, usual_ports};
use super::{aliases, certificates};
use crate::model::{Diagnostic, Site, SiteName};
use crate::routing::build::blocks::listens;
use crate::routing::build::claim::Claim;
use crate::routing::build::inputs::Inputs;
use crate::routing::build::plan::Plan;
use crate::routing::lookup::table::PortTable;

/// `is_claimed` knows the hosts of all containers.
pub fn add(
    inputs: &Inputs,
    claims: &[Claim],
    assembled: &AssembledSite,
    is_claimed: &dyn Fn(&str) -> bool,
    plan: &mut Plan,
) {
    let site = &assembled.site;
    if !assembled.guarded.is_empty() {
        plan.guarded
            .insert(site.pattern.to_string(), assembled.guarded.clone());
    }
    plan.diagnostics.extend_from_slice(&assembled.diagnostics);
    let http_port = inputs.http_port(&assembled.options);
    put_on_usual_ports(inputs, site.clone(), http_port, claims[0].name(), plan);
    for listen in &assembled.listens {
        if let Some(table) = listens::open(inputs, site, listen, false, plan) {
            table.add(site);
        }
    }

    for name in &site.server_names {
        if *name != site.pattern && is_claimed(&name.to_string()) {
            let problem =
                format!("its server_name {name} is a container's VIRTUAL_HOST, which comes first");
            let fix = "remove one of the two";
            plan.diagnostics
                .push(Diagnostic::warning(&site.origin, problem, fix));
        }
    }

    // Aliases lead to the first host that their container names.
    let is_first_host = |claim: &&Claim| {
        let first = claim.workload.config.exposures.first();
        first.is_some_and(|first| std::ptr::eq(claim.exposure, first))
    };
    for claim in claims.iter().filter(is_first_host) {
        for alias in &claim.workload.config.aliases {
            if is_claimed(&alias.pattern.to_string()) {
                let problem = format!(
                    "its alias {} is a VIRTUAL_HOST, and so does not redirect",
                    alias.pattern
                );
                let fix = "remove the name from VIRTUAL_ALIASES or from VIRTUAL_HOST";
                plan.diagnostics
                    .push(Diagnostic::warning(claim.name(), problem, fix));
            } else {
                add_alias(inputs, alias, assembled, claim.name(), plan);
            }
        }
    }
}

/// Replicas all name it, and the first adds it.
fn add_alias(
    inputs: &Inputs,
    alias: &SiteName,
    main: &AssembledSite,
    container: &str,
    plan: &mut Plan,
) {
    let mut ports = plan.table.ports.values();
    if ports.any(|table| table.hosts.holder(&alias.pattern).is_some()) {
        return;
    }
    let http_port = inputs.http_port(&main.options);
    let certificates = certificates::candidates(alias, &main.options, inputs.has_certificate);
    let site = aliases::site(inputs, alias, certificates, &main.site, http_port, plan);
    put_on_usual_ports(inputs, Arc::new(site), http_port, container, plan);
}

pub fn put_on_usual_ports(
    inputs: &Inputs,
    site: Arc<Site>,
    http_port: u16,
    container: &str,
    plan: &mut Plan,
) {
    let is_default = inputs.is_default_host(&site.pattern);
    for Port { number, tls } in usual_ports(&site.policy, http_port) {
        let entry = plan.table.ports.entry(number);
        let table = entry.or_insert_with(|| PortTable::new(tls));
        if table.is_tls() != tls {
            let ours = scheme(tls);
            let theirs = scheme(table.is_tls());
            plan.diagnostics.push(Diagnostic::error(
                container,
                format!("port {number} cannot serve {ours}: it already serves {theirs}"),
                format!("choose another EXTERNAL_{ours}_PORT"),
            ));
            continue;
        }
        table.add(&site);
        if site.tls.http3 {
            table.offer_quic();
        }
        if is_default {
            table.default = Some(site.clone());
            table.has_chosen_default = true;
        }
    }
    plan.table.sites.push(site);
}

fn scheme(tls: bool) -> &'static str {
    if tls { "HTTPS" } else { "HTTP" }
}
