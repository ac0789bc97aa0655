//! `gangplank migrate`: reads a live nginx-proxy and its companion, and says what replaces them.

mod compose;
mod files;

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use crate::admin::Reply;
use crate::config::{ProxyConfig, is_proxy_setting};
use crate::discovery::{MountedFiles, Profile, Survey};
use crate::model::{Diagnostic, Severity, Vantage};
use crate::routing::{self, Inputs, Workload};

const CONFIG: &str = "/etc/nginx";
const FOR_EVERYONE: [&str; 4] = [
    "Uploads have no size limit unless one is set; nginx's was 1 MB. VIRTUAL_MAX_BODY_SIZE=1m brings it back.",
    "While a container is being replaced, requests wait for up to 30 s and do not fail.",
    "Clients need TLS 1.2 or later.",
    "docs/migration.md lists the smaller differences.",
];

pub fn migrate(wanted: Option<&str>) -> Reply {
    let own = super::check::config()?;
    let runtime =
        tokio::runtime::Builder::new_current_thread().enable_all().build().map_err(|error| error.to_string())?;
    runtime.block_on(async {
        let survey = Survey::take(&own.docker).await.map_err(|problem| problem.to_string())?;
        report(&survey, find_proxy(&survey, wanted)?).await
    })
}

fn find_proxy<'a>(survey: &'a Survey, wanted: Option<&str>) -> Result<&'a Profile, String> {
    let fits = |profile: &&Profile| wanted.map_or(profile.is_nginx_proxy(), |name| profile.container.name == name);
    match survey.containers.iter().filter(fits).collect::<Vec<_>>()[..] {
        [only] => Ok(only),
        [] => Err("no running nginx-proxy was found; give its container's name: gangplank migrate NAME".into()),
        ref several => {
            let names: Vec<_> = several.iter().map(|profile| profile.container.name.as_str()).collect();
            Err(format!("several nginx-proxy containers run; name one of {}", names.join(", ")))
        }
    }
}

async fn report(survey: &Survey, proxy: &Profile) -> Reply {
    let certs = Path::new(CONFIG).join("certs");
    let source = |profile: &Profile| profile.mount_at(&certs).map(|mount| mount.source.clone());
    let companion = survey.containers.iter().find(|other| other.is_companion() && source(other) == source(proxy));
    let old: Vec<_> = companion.into_iter().chain([proxy]).collect();
    // Both images set DOCKER_HOST to where they expect the socket. Gangplank looks in both places.
    let is_kept = |(name, value): &(&String, &String)| {
        is_proxy_setting(name) && !(*name == "DOCKER_HOST" && value.starts_with("unix:"))
    };
    let settings: BTreeMap<_, _> = old.iter().flat_map(|profile| &profile.environment).filter(is_kept).collect();

    let archive = survey.archive(&proxy.container.id, CONFIG).await;
    let copy = archive.and_then(|archive| files::Copy::unpack(&archive).map_err(|error| error.to_string()));
    let copy = copy.map_err(|why| format!("cannot read {CONFIG} of {}: {why}", proxy.container.name))?;
    let mut findings = copy.unmounted(proxy);
    let environment = old.iter().flat_map(|profile| &profile.environment);
    match ProxyConfig::from_pairs(&Vec::from_iter(environment.map(|(name, value)| (name.as_str(), value.as_str())))) {
        Ok(config) => findings.extend(rehearse(config, &copy, survey, proxy)),
        Err(problems) => findings.extend(problems),
    }
    findings.sort();
    findings.dedup();

    let names: Vec<_> = old.iter().rev().map(|profile| profile.container.name.as_str()).collect();
    let mut notes = vec![format!("This service replaces {}. Nothing has been changed.", names.join(" and "))];
    notes.extend(findings.iter().map(|finding| {
        let label = if finding.severity == Severity::Error { "Fix first" } else { "Note" };
        format!("{label}: {}", copy.restore_paths(&finding.to_string()))
    }));
    notes.extend(FOR_EVERYONE.map(|note| format!("Note: {note}")));
    let comments: String = notes.iter().map(|note| format!("# {}\n", note.replace(char::is_control, " "))).collect();
    Ok(comments + &compose::service(proxy, companion, &settings))
}

/// Builds the routes as Gangplank would in the old proxy's place.
fn rehearse(mut config: ProxyConfig, copy: &files::Copy, survey: &Survey, proxy: &Profile) -> Vec<Diagnostic> {
    config.folders.config = copy.root();
    let mounted = MountedFiles::new(&config).scan().unwrap_or_default();
    let others =
        survey.containers.iter().filter(|other| !other.is_companion() && other.container.id != proxy.container.id);
    let workloads: Vec<_> = others.map(|other| Workload::new(Arc::new(other.container.clone()))).collect();
    let plan = routing::build(&Inputs {
        config: &config,
        vantage: &Vantage::of(&proxy.container),
        workloads: &workloads,
        mounted: &mounted,
        overrides: &Default::default(),
        guarded: &Default::default(),
        has_certificate: &|stem| copy.has_certificate(stem),
    });
    [config.warnings, mounted.diagnostics, plan.diagnostics].concat()
}
