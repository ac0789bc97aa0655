//! Turns the containers' requests into the list of certificates to keep.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use super::Workload;
use crate::config::AcmeDefaults;
use crate::model::{Authority, CertificateName, CertificateSpec};

/// `workloads` are in order of precedence.
pub fn wanted(defaults: &AcmeDefaults, workloads: &[&Workload]) -> Vec<CertificateSpec> {
    let mut by_folder: BTreeMap<String, (usize, CertificateSpec)> = BTreeMap::new();
    for (rank, workload) in workloads.iter().enumerate() {
        for spec in specs(defaults, workload) {
            // Replicas, and the old and new side of a deploy, share one certificate with all their names.
            let (_, kept) = by_folder.entry(spec.folder()).or_insert_with(|| (rank, spec.clone()));
            for name in spec.names {
                if spec.authority == kept.authority && !workload.is_leaving() && !kept.names.contains(&name) {
                    kept.names.push(name);
                }
            }
        }
    }

    // The same names in another order would otherwise be a second certificate.
    let mut seen: HashSet<(Authority, BTreeSet<CertificateName>)> = HashSet::new();
    let mut ranked: Vec<_> = by_folder
        .into_values()
        .filter(|(_, spec)| seen.insert((spec.authority.clone(), spec.names.iter().cloned().collect())))
        .collect();
    ranked.sort_by_key(|(rank, _)| *rank);
    let mut specs: Vec<_> = ranked.into_iter().map(|(_, spec)| spec).collect();
    assign_links(&mut specs);
    specs
}

/// One for each CA that the container's names need.
fn specs(defaults: &AcmeDefaults, workload: &Workload) -> Vec<CertificateSpec> {
    let Some(request) = &workload.config.certificate else { return Vec::new() };
    let mut specs: Vec<CertificateSpec> = Vec::new();
    for name in &request.names {
        let authority = defaults.authority(request, name);
        match specs.iter_mut().find(|spec| spec.authority == authority) {
            Some(spec) => spec.names.push(name.clone()),
            None => specs.push(CertificateSpec {
                names: vec![name.clone()],
                links: BTreeSet::new(),
                authority,
                email: request.email.as_ref().or(defaults.email.as_ref()).map(|email| email.0.clone()),
                key_type: request.key_type.or(defaults.key_type),
            }),
        }
    }
    specs
}

/// A name's link goes to the certificate that starts with it, else to the first that has it.
fn assign_links(specs: &mut [CertificateSpec]) {
    let mut taken = HashSet::new();
    for names_per_spec in [1, usize::MAX] {
        for spec in specs.iter_mut() {
            let stems = spec.names.iter().take(names_per_spec).map(|name| name.host.to_string());
            spec.links.extend(stems.filter(|stem| taken.insert(stem.clone())));
        }
    }
}
