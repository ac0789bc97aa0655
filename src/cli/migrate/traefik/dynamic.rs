//! Builds the routes from the labels and Traefik's dynamic files, to see which further files they
//! need and what would be reported.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::translation::Translation;
use crate::cli::migrate::new::dry_run;
use crate::cli::migrate::nginx::files::Files;
use crate::config::{Middleware, ProxyConfig, is_document, is_proxy_setting, parse_dynamic};
use crate::discovery::ContainerDetails;
use crate::model::{
    CertificateSpec, Container, Diagnostic, MountedConfig, PAIR_SEPARATOR, ProxyNetworks,
    RawSettings, RequestMatch,
};
use crate::routing::{self, Inputs, Workload};

/// `files` are those of `GANGPLANK_TRAEFIK_FILE`.
pub fn examine(containers: &[&ContainerDetails], files: &Files, to: &mut Translation) {
    let mut all = documents(files, to);
    all.extend(
        containers
            .iter()
            .map(|details| Arc::new(details.container.clone())),
    );
    let Some(first) = config(to) else { return };
    let workloads: Vec<_> = all
        .into_iter()
        .map(|container| Workload::under(&first, container))
        .collect();
    let mounted = carry_over_files(&workloads, to);
    let Some(config) = config(to) else { return };
    let plan = routing::build(&Inputs {
        config: &config,
        proxy_networks: &ProxyNetworks::of(&to.traefik.container),
        workloads: &workloads,
        mounted: &mounted,
        overrides: &Default::default(),
        guarded: &Default::default(),
        has_certificate: &|_| false,
    });
    report_unasked(&workloads, &plan.certificates, to);
    // What only advice says here, Traefik may have done otherwise.
    let findings = config.warnings.into_iter().chain(plan.diagnostics);
    to.findings.extend(findings.map(|finding| Diagnostic {
        is_advice: false,
        ..finding
    }));
}

fn config(to: &mut Translation) -> Option<ProxyConfig> {
    let mut settings = to.settings.clone();
    // That file is in the old container, and not in this one.
    settings.remove("CA_BUNDLE");
    dry_run::config(&settings)
        .map_err(|problems| to.findings.extend(problems))
        .ok()
}

/// The variables that they name become the new service's.
fn documents(files: &Files, to: &mut Translation) -> Vec<Arc<Container>> {
    let mut documents = Vec::new();
    let paths = files
        .below(Path::new("/"))
        .filter(|path| is_document(&path.to_string_lossy()));
    for path in paths {
        let Some(text) = files.text(path) else {
            to.fix_first(
                format!(
                    "has a link or a private key as {}, which was not examined",
                    path.display()
                ),
                "keep keys in files of their own, and run \"gangplank check\" afterwards",
            );
            continue;
        };
        let mut variable = |name: &str| Some(carry_over_variable(name, to));
        match parse_dynamic(path, &text, &mut variable) {
            Ok(traefik) if traefik.is_empty() => {}
            Ok(traefik) => documents.push(Arc::new(Container {
                name: path.display().to_string(),
                settings: RawSettings {
                    traefik,
                    ..RawSettings::default()
                },
                declared: true,
                ..Container::default()
            })),
            Err(error) => to.findings.push(Diagnostic::error(
                path.display(),
                error.to_string(),
                "correct the file",
            )),
        }
    }
    documents
}

fn carry_over_variable(name: &str, to: &mut Translation) -> String {
    let value = to.traefik.environment.get(name).cloned();
    let value = value.unwrap_or_default();
    if is_proxy_setting(name) {
        to.fix_first(
            format!("has a dynamic file that reads {name}, which is a setting of Gangplank's"),
            "give the variable another name",
        );
    } else if value.is_empty() {
        to.set_in_clear(name, "");
    } else {
        to.set(name, &value);
    }
    value
}

/// Traefik serves and renews all that is in `acme.json`, also what no router asks for any more.
fn report_unasked(workloads: &[Workload], wanted: &[CertificateSpec], to: &mut Translation) {
    let definitions = Vec::from_iter(workloads.iter().filter_map(Workload::definitions));
    let routers = definitions.iter().flat_map(|all| &all.routers);
    let with_tls = routers.filter(|router| router.ports.iter().any(|port| port.tls.is_some()));
    let hosts = with_tls
        .flat_map(|router| &router.matcher)
        .flat_map(RequestMatch::hosts);
    let is_asked = |host| {
        wanted
            .iter()
            .flat_map(|spec| &spec.names)
            .any(|name| name.covers(host))
    };
    let unasked = hosts.filter(|(host, is_negated)| !is_negated && !is_asked(host));
    let mut unasked = BTreeSet::from_iter(unasked.map(|(host, _)| host.as_str()));
    // No CA has issued for the one word that the default rule gives.
    unasked.retain(|host| host.contains('.'));
    if unasked.is_empty() || !to.has_resolver {
        return;
    }
    let problem = format!(
        "may serve {} from acme.json, but no router asks for that certificate, so it is left there",
        Vec::from_iter(unasked).join(", ")
    );
    let fix = "give one router a tls.certresolver, and for a wildcard its tls.domains";
    if definitions.iter().all(|all| all.certificates.is_empty()) {
        to.fix_first(problem, fix);
    } else {
        to.note(problem, format!("{fix}, unless a file has the certificate"));
    }
}

/// Those that middlewares and certificates name. Gives the users' files as if they had been read.
fn carry_over_files(workloads: &[Workload], to: &mut Translation) -> MountedConfig {
    let mut mounted = MountedConfig::default();
    let mut of_labels = Vec::new();
    for workload in workloads {
        let Some(definitions) = workload.definitions() else {
            continue;
        };
        for middleware in definitions.middlewares.values().flatten() {
            let Middleware::BasicAuth(auth) = middleware else {
                continue;
            };
            let Some(path) = &auth.users_file else {
                continue;
            };
            mounted.traefik.users.insert(path.clone(), Arc::default());
            to.files.push(path.clone());
            of_labels.extend((!workload.container.declared).then(|| path.to_string_lossy()));
        }
        let pairs = definitions.certificates.iter();
        to.files.extend(
            pairs
                .flat_map(|stem| stem.split(PAIR_SEPARATOR))
                .map(PathBuf::from),
        );
    }
    to.set_files("GANGPLANK_TRAEFIK_USERS_FILES", of_labels);
    mounted
}
