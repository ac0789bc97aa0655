//! The evidence that two containers belong to the same stack: names, labels and shared mounts.

use std::path::{Path, PathBuf};

use super::command::option;
use super::roles::{
    GENERATOR_LABELS, GENERATOR_VARIABLE, NGINX_LABELS, NGINX_VARIABLE, has_label, has_nginx,
    is_companion, is_generator,
};
use crate::cli::migrate::nginx::files::{CERTS, in_config};
use crate::discovery::ContainerDetails;

/// That a docker-gen belongs to an nginx. The strongest comes first.
#[derive(Default, PartialEq, Eq, PartialOrd, Ord)]
struct GeneratorEvidence {
    shares_config: bool,
    is_named: bool,
    is_labelled: bool,
}

/// That a companion belongs to an nginx. The strongest comes first.
#[derive(Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct CompanionEvidence {
    pub names_nginx: bool,
    shares_certificates: bool,
    names_generator: bool,
}

impl CompanionEvidence {
    pub fn any(&self) -> bool {
        *self != Self::default()
    }
}

/// By the strongest sign that there is. Names and labels come second, because each stack on a host
/// may use the same.
pub fn nginx_of<'a>(
    generator: &ContainerDetails,
    containers: &'a [ContainerDetails],
) -> Option<&'a ContainerDetails> {
    let signalled =
        option(generator, "notify-sighup").or_else(|| option(generator, "notify-container"));
    let companions = || {
        containers
            .iter()
            .filter(|companion| names(companion, GENERATOR_VARIABLE, generator))
    };
    let evidence = |nginx: &ContainerDetails| {
        let is_named = signalled
            .is_some_and(|name| is_named(nginx, name) || service(nginx) == Some(name))
            || companions().any(|companion| names(companion, NGINX_VARIABLE, nginx));
        let is_labelled =
            has_label(nginx, &NGINX_LABELS) && has_label(generator, &GENERATOR_LABELS);
        GeneratorEvidence {
            shares_config: shares(generator, nginx, &in_config("conf.d")),
            is_named,
            is_labelled,
        }
    };
    let candidates = containers
        .iter()
        .filter(|other| has_nginx(other) && !is_generator(other) && !is_companion(other));
    let candidates = candidates.filter(|nginx| evidence(nginx) != GeneratorEvidence::default());
    candidates.max_by_key(|nginx| (evidence(nginx), !nginx.published.is_empty()))
}

pub fn companion_evidence(
    companion: &ContainerDetails,
    nginx: &ContainerDetails,
    generator: Option<&ContainerDetails>,
) -> CompanionEvidence {
    CompanionEvidence {
        names_nginx: names(companion, NGINX_VARIABLE, nginx),
        shares_certificates: shares(companion, nginx, Path::new(CERTS)),
        names_generator: names(companion, GENERATOR_VARIABLE, generator.unwrap_or(nginx)),
    }
}

/// Whether the first has a mount of what the second has at `path`.
fn shares(one: &ContainerDetails, other: &ContainerDetails, path: &Path) -> bool {
    let (Some(mount), Some(place)) = (other.mount_at(path), on_host(other, path)) else {
        return false;
    };
    let has_it = one
        .mounts
        .iter()
        .any(|own| own.source == mount.source || Path::new(&own.source) == place);
    has_it || on_host(one, path) == Some(place)
}

/// Where a container's path is on the host, or in a volume whose name comes first.
pub fn on_host(details: &ContainerDetails, path: &Path) -> Option<PathBuf> {
    let mount = details.mount_at(path)?;
    Some(Path::new(&mount.source).join(path.strip_prefix(&mount.target).ok()?))
}

fn names(companion: &ContainerDetails, variable: &str, other: &ContainerDetails) -> bool {
    companion
        .environment
        .get(variable)
        .is_some_and(|name| is_named(other, name))
}

pub fn is_named(details: &ContainerDetails, name: &str) -> bool {
    details.container.name == name || (name.len() >= 12 && details.container.id.starts_with(name))
}

fn service(details: &ContainerDetails) -> Option<&str> {
    details
        .labels
        .get("com.docker.compose.service")
        .map(String::as_str)
}
