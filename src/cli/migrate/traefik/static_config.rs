//! Finds a Traefik, and reads its static configuration from where it does: a file, else its flags,
//! else its variables.

use std::path::{Path, PathBuf};

use crate::cli::migrate::old::archive::{self, FetchError};
use crate::config::{DocumentError, Labels, parse_static};
use crate::discovery::{ContainerDetails, Inspection};

const USUAL_FILES: [&str; 3] = ["/etc/traefik/traefik", "/root/.config/traefik", "/traefik"];

/// The flags that add up when they are given again.
const LISTS: [&str; 3] = [".middlewares", ".trustedips", ".sans"];

pub fn is_traefik(details: &ContainerDetails) -> bool {
    let runs_it = words(details)
        .iter()
        .take(3)
        .any(|word| word.rsplit('/').next() == Some("traefik"));
    has_traefiks_image(details) || runs_it
}

pub fn has_traefiks_image(details: &ContainerDetails) -> bool {
    let title = details.labels.get("org.opencontainers.image.title");
    details.image_name() == "traefik" || title.is_some_and(|title| title == "Traefik")
}

#[derive(Debug, thiserror::Error)]
pub enum Unreadable {
    #[error("{} {cause}; correct it, and run this again", .path.display())]
    Invalid { path: PathBuf, cause: DocumentError },
    #[error("{0}; give this command Docker's own socket")]
    Fetch(#[from] FetchError),
    #[error("{0} is Traefik 1, whose labels Gangplank does not read; move to those of Traefik 3")]
    Version1(String),
}

pub async fn read(
    inspection: &Inspection,
    traefik: &ContainerDetails,
) -> Result<Labels, Unreadable> {
    let version = traefik.labels.get("org.opencontainers.image.version");
    let tag = traefik.image.rsplit_once(':').map(|(_, tag)| tag);
    let version = version.map(String::as_str).or(tag).unwrap_or_default();
    if has_traefiks_image(traefik) && version.trim_start_matches('v').starts_with("1.") {
        return Err(Unreadable::Version1(traefik.container.name.clone()));
    }
    let flags = from_flags(traefik);
    let named = flags
        .iter()
        .find(|(name, _)| name.eq_ignore_ascii_case("configfile"));
    let named = named.map(|(_, path)| Path::new("/").join(path));
    let usual = USUAL_FILES
        .iter()
        .flat_map(|stem| ["toml", "yaml", "yml"].map(|end| format!("{stem}.{end}").into()));
    for path in named.into_iter().chain(usual) {
        if let Some(text) = archive::read_through_links(inspection, traefik, &path).await? {
            let labels = parse_static(&path, &text, "");
            return labels.map_err(|cause| Unreadable::Invalid { path, cause });
        }
    }
    Ok(if flags.is_empty() {
        from_variables(traefik)
    } else {
        flags
    })
}

/// Also those of a command that a shell runs.
fn words(details: &ContainerDetails) -> Vec<&str> {
    let mut words = Vec::new();
    for part in &details.command {
        if part.starts_with("--") {
            words.push(part.trim());
        } else {
            words.extend(
                part.split_whitespace()
                    .map(|word| word.trim_matches(['"', '\''])),
            );
        }
    }
    words
}

pub fn from_flags(traefik: &ContainerDetails) -> Labels {
    let mut flags = Labels::new();
    let mut words = words(traefik).into_iter().peekable();
    while let Some(word) = words.next() {
        let Some(flag) = word.strip_prefix("--") else {
            continue;
        };
        let (name, value) = flag.split_once('=').unwrap_or_else(|| {
            (
                flag,
                words
                    .next_if(|next| !next.starts_with('-'))
                    .unwrap_or("true"),
            )
        });
        let is_list = LISTS
            .iter()
            .any(|end| name.to_ascii_lowercase().ends_with(end));
        let earlier = flags.get(name).filter(|_| is_list);
        let value = earlier.map_or(value.into(), |earlier| format!("{earlier},{value}"));
        flags.insert(name.into(), value);
    }
    flags
}

pub fn from_variables(traefik: &ContainerDetails) -> Labels {
    let dotted = |name: &str| {
        let part = |part: &str| match part.parse::<usize>() {
            Ok(index) => format!("[{index}]"),
            Err(_) => format!(".{}", part.to_ascii_lowercase()),
        };
        String::from_iter(name.split('_').map(part))
            .trim_start_matches('.')
            .to_owned()
    };
    let variables = traefik.environment.iter();
    let own = variables.filter_map(|(name, value)| Some((name.strip_prefix("TRAEFIK_")?, value)));
    own.map(|(name, value)| (dotted(name), value.clone()))
        .collect()
}
