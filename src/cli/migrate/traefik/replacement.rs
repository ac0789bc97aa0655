//! From a running Traefik to the service that takes its place.

use std::collections::BTreeMap;
use std::path::Path;

use super::static_config::Unreadable;
use super::translation::Translation;
use super::{acme, dynamic, entry_points, providers, static_config};
use crate::cli::migrate::new::compose::{self, Service};
use crate::cli::migrate::nginx::files::{CERTS, Files};
use crate::cli::migrate::old::archive;
use crate::config::{Labels, Options};
use crate::discovery::{ContainerDetails, Inspection, Mount};
use crate::model::Diagnostic;

const CERTS_VOLUME: &str = "gangplank-certs";

pub struct Replacement {
    /// The text of the Compose file.
    pub service: String,
    pub findings: Vec<Diagnostic>,
}

pub async fn replace(
    inspection: &Inspection,
    traefik: &ContainerDetails,
) -> Result<Replacement, Unreadable> {
    let mut translation = translate(&static_config::read(inspection, traefik).await?, traefik);
    let mut files = Files::default();
    for path in translation.dynamic_files.clone() {
        if let Err(error) = archive::fetch(inspection, traefik, &path, &mut files).await {
            translation.note(error.to_string(), "remove it from GANGPLANK_TRAEFIK_FILE");
        }
    }
    Ok(finish(translation, &inspection.containers, &files))
}

pub(super) fn translate<'a>(labels: &Labels, traefik: &'a ContainerDetails) -> Translation<'a> {
    let mut options = Options::of(labels);
    let mut translation = Translation::new(traefik);
    let to = &mut translation;
    entry_points::translate(options.section("entrypoints"), to);
    providers::translate(options.section("providers"), to);
    acme::translate(options.section("certificatesresolvers"), to);
    if let Some(service) = &traefik.container.service {
        to.fix_first(
            format!("is a task of the Swarm service {service}, whose own settings are not read"),
            "copy its ports and its deploy section, with the labels there, from the stack file",
        );
    }
    for name in ["api", "metrics", "ping"] {
        to.leave(
            options.section(name),
            "set GANGPLANK_ADMIN for the status page, metrics and health",
        );
    }
    to.leave(
        options.section("accesslog"),
        "see docs/logs.md; requests are logged to standard output",
    );
    // Both syntaxes of rules are read, and a backend's certificate is not checked.
    options.skip_each(&[
        "configfile",
        "global",
        "log",
        "core",
        "serverstransport.insecureskipverify",
    ]);
    to.leave(&mut options, "see docs/settings.md for a setting like it");
    translation.settings.extend(
        traefik
            .environment
            .get("TZ")
            .map(|zone| ("TZ".into(), zone.clone())),
    );
    translation
}

pub(super) fn finish(
    mut translation: Translation,
    containers: &[ContainerDetails],
    files: &Files,
) -> Replacement {
    let traefik = translation.traefik;
    let constraint = translation.label.clone();
    let is_seen = |details: &&ContainerDetails| {
        constraint
            .iter()
            .all(|(name, value)| details.labels.get(name) == Some(value))
    };
    let seen: Vec<_> = containers.iter().filter(is_seen).collect();
    dynamic::examine(&seen, files, &mut translation);
    let mounts = mounts(&mut translation);
    let others: Vec<_> = containers
        .iter()
        .filter(|other| !std::ptr::eq(*other, traefik))
        .collect();
    let mut labels = traefik.container.settings.traefik.clone();
    labels.extend(constraint.clone().filter(|_| is_seen(&traefik)));
    let published = traefik.published.iter();
    let service = compose::render(&Service {
        old: traefik,
        docker_client: traefik,
        others: &others,
        image: "gangplank",
        published: published
            .filter(|port| translation.ports.contains(&(port.inner, port.udp)))
            .collect(),
        settings: &translation.settings,
        renamed: translation.renamed,
        without_secrets: &translation.without_secrets,
        labels,
        mounts: &mounts,
        new_volume: Some(CERTS_VOLUME),
    });
    Replacement {
        service,
        findings: translation.findings,
    }
}

/// Those that have a file that is needed, read-only, and a volume for certificates.
fn mounts(translation: &mut Translation) -> Vec<Mount> {
    let traefik = translation.traefik;
    let socket = translation.socket.clone();
    let mut kept = BTreeMap::new();
    for path in std::mem::take(&mut translation.files).iter().chain(&socket) {
        let inside = traefik
            .mounts
            .iter()
            .filter(|mount| Path::new(&mount.target).starts_with(path));
        let mut holding = traefik.mount_at(path).into_iter().chain(inside).peekable();
        if holding.peek().is_none() {
            let problem = format!("has {} in no volume, so it would be lost", path.display());
            translation.fix_first(
                problem,
                "save it with docker cp, and mount it at the same path",
            );
        }
        kept.extend(holding.map(|mount| {
            (
                &mount.target,
                Mount {
                    is_writable: false,
                    ..mount.clone()
                },
            )
        }));
    }
    let certificates = Mount {
        source: CERTS_VOLUME.into(),
        target: CERTS.into(),
        is_volume: true,
        is_writable: true,
    };
    kept.into_values().chain([certificates]).collect()
}
