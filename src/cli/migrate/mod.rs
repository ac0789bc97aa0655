//! `gangplank migrate`: reads a live nginx-proxy and its companion, or a live Traefik, and says or
//! writes what replaces them.

mod new;
mod nginx;
mod old;
mod template;
#[cfg(test)]
mod tests;
mod traefik;

use std::io;
use std::path::Path;

use crate::config::DockerConfig;
use crate::discovery::{ContainerDetails, Inspection};
use crate::model::{Diagnostic, Severity};
use new::bundle::Bundle;
use new::replacement::OldProxy;
use new::{bundle, compose, dry_run};
use old::archive::FetchError;
use old::fetch;
use old::stack::{self, NotFound, Stack};
use traefik::static_config::{self, has_traefiks_image, is_traefik};

const GENERAL_NOTES: [&str; 4] = [
    "Uploads have no size limit unless one is set; nginx's was 1 MB. VIRTUAL_MAX_BODY_SIZE=1m \
     brings it back.",
    "While a container is being replaced, requests wait for up to 30 s and do not fail.",
    "Clients need TLS 1.2 or later.",
    "docs/migration.md lists the smaller differences.",
];

const TRAEFIK_NOTES: [&str; 3] = [
    "While a container is being replaced, requests wait for up to 30 s and do not fail.",
    "A host that no router has gets 503 and not 404, or a failed handshake.",
    "docs/traefik.md lists the smaller differences.",
];

#[derive(Debug, thiserror::Error)]
pub enum MigrateError {
    #[error(transparent)]
    Runtime(io::Error),
    #[error("{0}")]
    Docker(Diagnostic),
    #[error(transparent)]
    NotFound(#[from] stack::NotFound),
    #[error(transparent)]
    Fetch(#[from] FetchError),
    #[error(transparent)]
    Traefik(#[from] static_config::Unreadable),
    #[error(
        "cannot make a temporary copy of the configuration ({0}); give this container a writable \
         /tmp"
    )]
    DryRun(#[from] io::Error),
    #[error(transparent)]
    Write(#[from] bundle::WriteError),
}

/// `wanted` names one of the old containers. Without `folder`, nothing is written.
pub fn migrate(
    docker: &DockerConfig,
    wanted: Option<&str>,
    folder: Option<&Path>,
) -> Result<String, MigrateError> {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()
        .map_err(MigrateError::Runtime)?;
    runtime.block_on(run(docker, wanted, folder))
}

async fn run(
    docker: &DockerConfig,
    wanted: Option<&str>,
    folder: Option<&Path>,
) -> Result<String, MigrateError> {
    let inspection = Inspection::take(docker)
        .await
        .map_err(MigrateError::Docker)?;
    if let Some(old) = find_traefik(&inspection.containers, wanted)? {
        let replacement = traefik::replacement::replace(&inspection, old).await?;
        let notes = notes(
            &[&old.container.name],
            &replacement.findings,
            &TRAEFIK_NOTES,
        );
        return deliver(&notes, &replacement.service, Bundle::default(), folder);
    }
    let stack = Stack::find(&inspection.containers, wanted)?;
    let filtered = filtered_inspection(docker, &stack).await?;
    let seen = &filtered.as_ref().unwrap_or(&inspection).containers;
    let others: Vec<_> = seen.iter().filter(|other| !stack.has(other)).collect();
    let installation = fetch::installation(&inspection, &stack, &others).await?;
    let build_steps = inspection
        .build_steps(&stack.nginx.run_options.image_id)
        .await
        .unwrap_or_default();
    let old = OldProxy {
        stack,
        others,
        installation,
        build_steps,
    };

    let replacement = match folder {
        Some(_) => old.with_its_files()?,
        None => old.with_its_mounts()?,
    };
    let names = stack
        .members()
        .map(|details| details.container.name.as_str());
    let notes = notes(
        &Vec::from_iter(names),
        &replacement.findings,
        &GENERAL_NOTES,
    );
    let service = compose::service(&stack, &old.others, &replacement);
    deliver(&notes, &service, replacement.bundle, folder)
}

/// Without a name, an nginx-proxy comes first.
fn find_traefik<'a>(
    containers: &'a [ContainerDetails],
    wanted: Option<&str>,
) -> Result<Option<&'a ContainerDetails>, NotFound> {
    let mut found = containers.iter().filter(|details| is_traefik(details));
    if let Some(name) = wanted {
        return Ok(found.find(|details| stack::is_named(details, name)));
    }
    if !matches!(Stack::find(containers, None), Err(NotFound::NoProxy)) {
        return Ok(None);
    }
    // A helper's command may name Traefik too.
    let (by_image, others): (Vec<_>, Vec<_>) = found.partition(|one| has_traefiks_image(one));
    let found = if by_image.is_empty() {
        others
    } else {
        by_image
    };
    match found.as_slice() {
        several @ [_, _, ..] => {
            let names = several.iter().map(|details| details.container.name.clone());
            Err(NotFound::SeveralTraefiks(names.collect()))
        }
        at_most_one => Ok(at_most_one.first().copied()),
    }
}

/// Gives what is to be printed.
fn deliver(
    notes: &[String],
    service: &str,
    bundle: Bundle,
    folder: Option<&Path>,
) -> Result<String, MigrateError> {
    let comments: String = notes.iter().map(|note| compose::comment(note)).collect();
    let text = comments.clone() + service;
    let Some(folder) = folder else {
        return Ok(text);
    };
    let count = bundle.write(folder, &text)?;
    Ok(format!(
        "{comments}Wrote {} and {} other file(s).",
        folder.join(bundle::COMPOSE_FILE).display(),
        count - 1
    ))
}

/// The containers that the old proxy sees, if it does not see all.
async fn filtered_inspection(
    docker: &DockerConfig,
    stack: &Stack<'_>,
) -> Result<Option<Inspection>, MigrateError> {
    let filters = dry_run::config(&stack.settings())
        .map(|config| config.docker.filters)
        .unwrap_or_default();
    if filters.is_empty() {
        return Ok(None);
    }
    let mut docker = docker.clone();
    for (key, values) in filters {
        docker.filters.entry(key).or_default().extend(values);
    }
    Inspection::take(&docker)
        .await
        .map(Some)
        .map_err(MigrateError::Docker)
}

fn notes(names: &[&str], findings: &[Diagnostic], general: &[&str]) -> Vec<String> {
    // Advice is about what nginx does in the same way.
    let mut findings: Vec<_> = findings
        .iter()
        .filter(|finding| !finding.is_advice)
        .collect();
    findings.sort();
    findings.dedup();
    let mut notes = vec![format!(
        "This service replaces {}. Nothing has been changed.",
        names.join(" and ")
    )];
    notes.extend(findings.iter().map(|finding| {
        let label = if finding.severity == Severity::Error {
            "Fix first"
        } else {
            "Note"
        };
        format!("{label}: {finding}")
    }));
    notes.extend(general.iter().map(|note| format!("Note: {note}")));
    notes
}
