//! Turns the containers' requests into the list of certificates to keep.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use super::Workload;
use crate::config::AcmeDefaults;
use crate::model::{Authority, CertificateName, CertificateSpec, Diagnostic};

/// `workloads` are in order of precedence.
pub fn wanted(
    defaults: &AcmeDefaults,
    workloads: &[&Workload],
    diagnostics: &mut Vec<Diagnostic>,
) -> Vec<CertificateSpec> {
    let mut specs: Vec<CertificateSpec> = Vec::new();
    let mut by_folder: BTreeMap<String, usize> = BTreeMap::new();
    let mut by_names: HashMap<(Authority, BTreeSet<CertificateName>), usize> = HashMap::new();
    for workload in workloads {
        for spec in requested(defaults, workload, diagnostics) {
            // Replicas, the two sides of a deploy, and the same names in another order share one certificate.
            let names = (spec.authority.clone(), spec.names.iter().cloned().collect());
            let index =
                *by_names.entry(names).or_insert_with(|| *by_folder.entry(spec.folder()).or_insert(specs.len()));
            match specs.get_mut(index) {
                None => specs.push(spec),
                Some(kept) if kept.authority == spec.authority && !workload.is_leaving() => {
                    let added: Vec<_> = spec.names.into_iter().filter(|name| !kept.names.contains(name)).collect();
                    kept.names.extend(added);
                    kept.restart.extend(spec.restart);
                }
                Some(_) => {}
            }
        }
    }
    let covered = take_covered(&mut specs);
    assign_links(&mut specs, covered);
    specs
}

/// One for each CA that the container's names need, or for each name.
fn requested(defaults: &AcmeDefaults, workload: &Workload, diagnostics: &mut Vec<Diagnostic>) -> Vec<CertificateSpec> {
    let (container, Some(request)) = (&workload.container, &workload.config.certificate) else { return Vec::new() };
    let mut specs: Vec<CertificateSpec> = Vec::new();
    for name in &request.names {
        let authority = defaults.authority(request, name);
        if let Some(spec) = specs.iter_mut().find(|spec| spec.authority == authority && !request.one_for_each_name) {
            spec.names.push(name.clone());
        } else if let Some(terms) =
            defaults.terms(request, &authority, (&container.name, container.declared), diagnostics)
        {
            specs.push(CertificateSpec {
                names: vec![name.clone()],
                links: BTreeSet::new(),
                authority,
                email: request.email.as_ref().or(defaults.email.as_ref()).map(|email| email.0.clone()),
                key_type: request.key_type.or(defaults.key_type),
                restart: (request.restart && !container.declared && !workload.is_leaving())
                    .then(|| container.id.clone())
                    .into_iter()
                    .collect(),
                terms,
            });
        }
    }
    specs
}

/// Removes the certificates that a wildcard makes needless. Gives each with the folder that serves it.
fn take_covered(specs: &mut Vec<CertificateSpec>) -> Vec<(String, CertificateSpec)> {
    let wildcards: Vec<_> = specs.iter().filter(|spec| spec.names.iter().any(|name| name.wildcard)).cloned().collect();
    let cover = |spec: &CertificateSpec| {
        let covers = |wide: &&CertificateSpec| {
            wide.authority == spec.authority
                && spec.names.iter().all(|name| !name.wildcard && wide.names.iter().any(|own| own.covers(&name.host)))
        };
        wildcards.iter().find(covers).map(CertificateSpec::folder)
    };
    specs.extract_if(.., |spec| cover(spec).is_some()).filter_map(|spec| Some((cover(&spec)?, spec))).collect()
}

/// A host's link goes to the certificate that starts with it, else to the first that is good for it.
/// A wildcard gets the link of its parent last, because it is not good for that name itself.
fn assign_links(specs: &mut [CertificateSpec], covered: Vec<(String, CertificateSpec)>) {
    let mut taken = HashSet::new();
    let mut link = |spec: &mut CertificateSpec, names: &[CertificateName], wildcard: bool| {
        let stems = names.iter().filter(|name| name.wildcard == wildcard).map(|name| name.host.to_string());
        spec.links.extend(stems.filter(|stem| taken.insert(stem.clone())));
    };
    for (count, wildcard) in [(1, false), (usize::MAX, false), (usize::MAX, true)] {
        for spec in specs.iter_mut() {
            let names: Vec<_> = spec.names.iter().take(count).cloned().collect();
            link(spec, &names, wildcard);
        }
    }
    for (folder, served) in covered {
        if let Some(spec) = specs.iter_mut().find(|spec| spec.folder() == folder) {
            link(spec, &served.names, false);
            spec.restart.extend(served.restart);
        }
    }
}
