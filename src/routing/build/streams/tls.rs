//! The certificates of a `/tls` port, and those that it demands of clients.

use std::sync::Arc;

use super::guards::Unenforceable;
use crate::config::StreamPort;
use crate::model::{AddressRule, Diagnostic, Site};
use crate::routing::build::claim::{Claim, conflict};
use crate::routing::build::inputs::{Inputs, Workload};
use crate::routing::build::plan::Plan;
use crate::routing::build::site::assemble::assemble;
use crate::routing::build::tls::demands_certificate;

/// Each host of the port's containers, as it would be served over HTTPS. Empty where none of them
/// wants TLS. It is the stricter, so one container's wish for it holds for all.
pub fn sites(
    inputs: &Inputs,
    name: &str,
    deciding: &[(&Workload, &StreamPort)],
    plan: &mut Plan,
) -> Result<Vec<Arc<Site>>, Unenforceable> {
    let (with_tls, without): (Vec<_>, Vec<_>) = deciding
        .iter()
        .copied()
        .partition(|(_, port)| port.terminates_tls);
    let Some(&(winner, _)) = with_tls.first() else {
        return Ok(Vec::new());
    };
    let subject = &winner.container.name;
    for (loser, _) in without {
        plan.diagnostics
            .push(conflict(name, "/tls", subject, &loser.container.name));
    }
    let mut by_container = Vec::new();
    for (workload, _) in with_tls {
        by_container.push(sites_of(inputs, workload, plan)?);
    }
    let sites = meeting_all_demands(&by_container)?;
    let has_certificate = |site: &Arc<Site>| site.certificate.is_some() || site.certificate_by_sni;
    if winner.config.certificates().next().is_none()
        && winner.config.traefik.is_none()
        && !sites.iter().any(has_certificate)
    {
        let problem = format!("{name} has no certificate, so its handshakes fail");
        let fix = "set LETSENCRYPT_HOST or CERT_NAME";
        plan.diagnostics
            .push(Diagnostic::error(subject, problem, fix));
    }
    Ok(sites)
}

fn sites_of(
    inputs: &Inputs,
    workload: &Workload,
    plan: &mut Plan,
) -> Result<Vec<Arc<Site>>, Unenforceable> {
    let mut sites = Vec::new();
    for exposure in &workload.config.streams.tls_hosts {
        let assembled = assemble(inputs, &[Claim { workload, exposure }], &[], None, plan);
        plan.diagnostics.extend(assembled.diagnostics);
        if assembled.site.rules.access.closed {
            return Err(Unenforceable::Unreadable);
        }
        sites.push(assembled.site);
    }
    Ok(sites)
}

/// The client chooses the name and may get any of the containers, so no name may ask less of it
/// than one of them does.
fn meeting_all_demands(by_container: &[Vec<Arc<Site>>]) -> Result<Vec<Arc<Site>>, Unenforceable> {
    let mut sites = by_container.concat();
    for own in by_container {
        let demanding = own.iter().filter(|site| demands_certificate(&site.tls));
        let demands: Vec<_> = demanding.map(|site| &site.tls.client).collect();
        sites.retain(|site| demands.is_empty() || demands.contains(&&site.tls.client));
    }
    if sites.is_empty() {
        return Err(Unenforceable::OtherClientCa);
    }
    Ok(sites)
}

/// A port takes its TLS from a site's files, and somebody may expect their `deny` to hold too.
pub fn unused_address_rules(name: &str, sites: &[Arc<Site>]) -> Option<Diagnostic> {
    let has_rules = |site: &&Arc<Site>| AddressRule::may_refuse(&site.rules.access.addresses);
    let host = &sites.iter().find(has_rules)?.pattern;
    let problem = format!("its allow and deny are for HTTP, and do not guard {name}");
    let fix = "set VIRTUAL_ALLOW on the container";
    Some(Diagnostic::warning(host, problem, fix))
}
