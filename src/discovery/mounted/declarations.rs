//! The files that declare sites and certificates with no container behind them.

use std::io;
use std::path::Path;
use std::sync::Arc;

use super::scan::Scan;
use crate::config::{
    DocumentError, SitesError, StandaloneError, parse_dynamic, parse_sites, parse_standalone,
};
use crate::model::{Container, Diagnostic, RawSettings};

#[derive(Debug, thiserror::Error)]
enum DeclarationError {
    #[error("cannot be read ({0})")]
    Unreadable(#[from] io::Error),
    #[error(transparent)]
    Standalone(#[from] StandaloneError),
    #[error(transparent)]
    Sites(#[from] SitesError),
    #[error(transparent)]
    Dynamic(#[from] DocumentError),
}

impl DeclarationError {
    fn place(&self, path: &Path) -> String {
        match self {
            Self::Standalone(error) => format!("{}:{}", path.display(), error.line),
            Self::Unreadable(_) | Self::Sites(_) | Self::Dynamic(_) => path.display().to_string(),
        }
    }
}

/// The settings of each entry, by its name.
type Entries = Vec<(String, RawSettings)>;

impl Scan<'_> {
    pub fn declarations(&mut self) {
        let folders = &self.options.folders;
        if self.reads.exists(&folders.standalone_file) {
            self.declare(&folders.standalone_file, |text| Ok(parse_standalone(text)?));
        }
        if let Some(path) = &folders.sites_file {
            self.declare(path, |text| Ok(parse_sites(text)?));
        }
    }

    /// One of Traefik's files. It is read as a container's labels are.
    pub fn declare_dynamic(&mut self, path: &Path) {
        self.declare(path, |text| {
            let settings = RawSettings {
                traefik: parse_dynamic(path, text, &mut |name| std::env::var(name).ok())?,
                ..RawSettings::default()
            };
            Ok(Vec::from_iter(
                (!settings.traefik.is_empty()).then_some((String::new(), settings)),
            ))
        });
    }

    fn declare(&mut self, path: &Path, parse: impl Fn(&str) -> Result<Entries, DeclarationError>) {
        let text = self.reads.text(path).map_err(DeclarationError::from);
        let containers = match text.and_then(|text| parse(&text)) {
            Ok(entries) => as_containers(path, entries),
            Err(error) => {
                self.mounted.diagnostics.push(Diagnostic::error(
                    error.place(path),
                    format!("{error}, so its last good contents stay in use"),
                    "correct the file",
                ));
                let earlier = self.last_good.declared.get(path);
                earlier.cloned().unwrap_or_default()
            }
        };
        self.mounted.declared.extend_from_slice(&containers);
        self.good.declared.insert(path.into(), containers);
    }
}

fn as_containers(path: &Path, entries: Entries) -> Vec<Arc<Container>> {
    let container = |(id, settings)| Container {
        name: format!("{} {id}", path.display()).trim_end().into(),
        id,
        settings,
        declared: true,
        ..Container::default()
    };
    entries.into_iter().map(container).map(Arc::new).collect()
}
