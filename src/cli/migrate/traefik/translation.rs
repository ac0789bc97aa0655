//! The settings that Traefik's static configuration comes to.

use std::collections::BTreeMap;
use std::path::PathBuf;

use crate::config::Options;
use crate::discovery::ContainerDetails;
use crate::model::Diagnostic;

pub struct Translation<'a> {
    pub traefik: &'a ContainerDetails,
    pub settings: BTreeMap<String, String>,
    /// By their names here, the secrets that have had another.
    pub renamed: BTreeMap<String, String>,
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
            files: Vec::new(),
            ports: Vec::new(),
            findings: Vec::new(),
        }
    }

    pub fn set(&mut self, name: &str, value: impl Into<String>) {
        self.settings.insert(name.into(), value.into());
    }

    /// Sets a list of files. Traefik's image works in `/`.
    pub fn set_files(&mut self, name: &str, paths: impl IntoIterator<Item = impl AsRef<str>>) {
        let rooted =
            |path: &str| format!("/{}", path.trim_start_matches("./").trim_start_matches('/'));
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
