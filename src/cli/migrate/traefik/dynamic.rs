//! Builds the routes from the labels and Traefik's dynamic files, to see which further files they
//! need and what would be reported.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::translation::Translation;
use crate::cli::migrate::new::dry_run;
use crate::cli::migrate::nginx::files::Files;
use crate::config::{Middleware, ProxyConfig, is_document, parse_dynamic};
use crate::discovery::ContainerDetails;
use crate::model::{
    Container, Diagnostic, MountedConfig, PAIR_SEPARATOR, ProxyNetworks, RawSettings,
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
    let mounted = needed_files(&workloads, to);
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
        let text = files.text(path).unwrap_or_default();
        let environment = &to.traefik.environment;
        let mut variable = |name: &str| {
            let value = environment.get(name).cloned().unwrap_or_default();
            to.set(name, &value);
            Some(value)
        };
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

/// Gives them as if they had been read.
fn needed_files(workloads: &[Workload], to: &mut Translation) -> MountedConfig {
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
