//! `gangplank check`: reads the settings and every mounted file as the server would, and serves
//! nothing.

use std::collections::BTreeSet;

use super::error::Error;
use crate::certs::Scanner;
use crate::config::{ProxyConfig, keep_site_settings};
use crate::discovery::MountedFiles;
use crate::model::{Container, Diagnostic, MountedConfig, Severity};
use crate::routing::{self, Inputs, Workload};

pub fn config() -> Result<ProxyConfig, Error> {
    ProxyConfig::from_environment().map_err(Error::Invalid)
}

#[derive(Clone, Copy, PartialEq)]
pub enum Strictness {
    /// Fails on all that nginx would do otherwise, and on any file that is not read.
    Differences,
    /// As `nginx -t`, which a deploy script may run, fails only on what cannot be served.
    Errors,
}

pub fn run(config: &ProxyConfig, strictness: Strictness) -> Result<String, Error> {
    validate(config, &scan(config)?, strictness)
}

pub fn scan(config: &ProxyConfig) -> Result<MountedConfig, Error> {
    MountedFiles::new(config)
        .scan()
        .ok_or(Error::UnreadableFiles)
}

/// Prints the warnings, and gives the verdict.
pub fn validate(
    config: &ProxyConfig,
    mounted: &MountedConfig,
    strictness: Strictness,
) -> Result<String, Error> {
    let fails = |problem: &Diagnostic| {
        problem.severity == Severity::Error
            || (strictness == Strictness::Differences && !problem.is_advice)
    };
    let (errors, warnings): (Vec<_>, Vec<_>) = problems(config, mounted, strictness)
        .into_iter()
        .partition(fails);
    for warning in &warnings {
        eprintln!("warning: {warning}");
    }
    if errors.is_empty() {
        Ok(format!(
            "The syntax is ok, and the test is successful: {} snippets, {} warnings.",
            mounted.files.len(),
            warnings.len()
        ))
    } else {
        Err(Error::Invalid(errors))
    }
}

fn problems(
    config: &ProxyConfig,
    mounted: &MountedConfig,
    strictness: Strictness,
) -> BTreeSet<Diagnostic> {
    let mut workloads: Vec<_> = mounted
        .declared
        .iter()
        .cloned()
        .map(|entry| Workload::under(config, entry))
        .collect();
    if strictness == Strictness::Differences {
        workloads.extend(placeholders(config, mounted, &workloads));
    }
    let catalog = Scanner::new(config.folders.certs(), &config.folders.certbot)
        .scan(&routing::further_certificates(&workloads, mounted))
        .unwrap_or_default();
    let has_certificate = &|stem: &str| catalog.get(stem).is_some();
    let plan = routing::build(&Inputs {
        config,
        proxy_networks: &Default::default(),
        workloads: &workloads,
        mounted,
        overrides: &Default::default(),
        guarded: &Default::default(),
        has_certificate,
    });
    let of_log = config.undefined_log_variable(&mounted.variables);
    [
        &config.warnings,
        &mounted.diagnostics,
        &catalog.diagnostics,
        &plan.diagnostics,
    ]
    .into_iter()
    .flatten()
    .cloned()
    .chain(of_log)
    .collect()
}

/// A container for each host that has files, because some rules show what they do only as part of a
/// site.
fn placeholders(
    config: &ProxyConfig,
    mounted: &MountedConfig,
    declared: &[Workload],
) -> Vec<Workload> {
    let is_declared = |host: &str| {
        declared
            .iter()
            .flat_map(|site| &site.config.exposures)
            .any(|exposure| exposure.host.written == host)
    };
    let names = mounted.snippets.keys().chain(mounted.passwords.keys());
    let hosts = names.map(|name| {
        name.trim_end_matches("_override")
            .trim_end_matches("_location")
    });
    let hosts: BTreeSet<_> = hosts.filter(|host| !is_declared(host)).collect();
    hosts
        .into_iter()
        .filter_map(|host| placeholder(config, mounted, host))
        .collect()
}

/// `None` for a file's name that is no host name.
fn placeholder(config: &ProxyConfig, mounted: &MountedConfig, host: &str) -> Option<Workload> {
    let snippets = &mounted.snippets;
    let snippet = snippets.get(host).or(snippets.get("default"));
    // Its containers may well be at other paths.
    let has_root =
        snippet.is_some_and(|snippet| snippet.locations.iter().any(|(path, _)| path.is_root()));
    let is_replaced = snippets.contains_key(&format!("{host}_location_override"));
    let path = if has_root && !is_replaced {
        "/any-container"
    } else {
        "/"
    };
    let file = config.folders.config.join("vhost.d").join(host);
    let container = Container {
        id: file.display().to_string(),
        name: file.display().to_string(),
        settings: keep_site_settings([("VIRTUAL_HOST", host), ("VIRTUAL_PATH", path)], []),
        ..Container::default()
    };
    let mut workload = Workload::new(container.clone().into());
    // One that is declared has no address that could be out of reach.
    workload.container = Container {
        declared: true,
        ..container
    }
    .into();
    workload.config.diagnostics.is_empty().then_some(workload)
}
