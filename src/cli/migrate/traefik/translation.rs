//! The settings that Traefik's static configuration comes to.

use std::collections::BTreeMap;
use std::path::PathBuf;

use crate::config::{Options, rooted};
use crate::discovery::ContainerDetails;
use crate::model::Diagnostic;

pub struct Translation<'a> {
    pub traefik: &'a ContainerDetails,
    pub settings: BTreeMap<String, String>,
    /// By their names here, the secrets that have had another.
    pub renamed: BTreeMap<String, String>,
    /// Settings that may hold a secret, and here do not.
    pub without_secrets: Vec<String>,
    pub has_resolver: bool,
    /// The one that a container must have, and its value.
    pub label: Option<(String, String)>,
    /// Docker's, unless it is reached over the network.
    pub socket: Option<PathBuf>,
    pub dynamic_files: Vec<PathBuf>,
    /// Those in Traefik's container that the new one needs.
    pub files: Vec<PathBuf>,
    /// Those of the entry points, each with whether it is for UDP.
    pub ports: Vec<(u16, bool)>,
    pub findings: Vec<Diagnostic>,
}

impl<'a> Translation<'a> {
    pub fn new(traefik: &'a ContainerDetails) -> Self {
        Self {
            traefik,
            settings: [("GANGPLANK_TRAEFIK_LABELS".into(), "true".into())].into(),
            renamed: BTreeMap::new(),
            without_secrets: Vec::new(),
            has_resolver: false,
            label: None,
            socket: None,
            dynamic_files: Vec::new(),
            files: Vec::new(),
            ports: Vec::new(),
            findings: Vec::new(),
        }
    }

    pub fn set(&mut self, name: &str, value: impl Into<String>) {
        self.settings.insert(name.into(), value.into());
    }

    pub fn set_in_clear(&mut self, name: &str, value: impl Into<String>) {
        self.set(name, value);
        self.without_secrets.push(name.into());
    }

    /// Sets a list of files.
    pub fn set_files(&mut self, name: &str, paths: impl IntoIterator<Item = impl AsRef<str>>) {
        let mut paths: Vec<_> = paths
            .into_iter()
            .map(|path| rooted(path.as_ref()))
            .collect();
        paths.sort();
        paths.dedup();
        if !paths.is_empty() {
            self.set(name, paths.join(","));
            self.files.extend(paths.into_iter().map(PathBuf::from));
        }
    }

    pub fn note(&mut self, problem: impl Into<String>, fix: impl Into<String>) {
        self.findings.push(Diagnostic::warning(
            &self.traefik.container.name,
            problem,
            fix,
        ));
    }

    pub fn fix_first(&mut self, problem: impl Into<String>, fix: impl Into<String>) {
        self.findings.push(Diagnostic::error(
            &self.traefik.container.name,
            problem,
            fix,
        ));
    }

    /// Reports all that is left in these options.
    pub fn leave(&mut self, options: &mut Options, fix: &str) {
        if let Some(unread) = options.take_unread() {
            self.note(format!("{unread} is not carried over"), fix);
        }
    }
}
