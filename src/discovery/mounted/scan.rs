//! One pass over the operator's files, and what it has found so far.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::config::{Folders, Names, TraefikConfig};
use crate::disk::TrackedReads;
use crate::model::Inheritable::Set;
use crate::model::{Block, ClientCa, Container, Diagnostic, MountedConfig};

/// The proxy's settings that bear on how files are read.
pub struct Options {
    pub folders: Folders,
    pub ignored_directives: Vec<String>,
    pub proxy_protocol: bool,
    /// The proxy has an IPv6 address, and does not listen on it.
    pub misses_ipv6: bool,
    pub traefik: Option<TraefikConfig>,
}

/// What stays in use while its file is broken.
#[derive(Default)]
pub struct LastGood {
    pub snippets: HashMap<PathBuf, Arc<Block>>,
    pub client_cas: HashMap<String, Arc<ClientCa>>,
    pub declared: HashMap<PathBuf, Vec<Arc<Container>>>,
}

pub struct Scan<'a> {
    pub options: &'a Options,
    pub last_good: &'a LastGood,
    /// What the first pass has learnt, in the second.
    pub known: Option<&'a Names>,
    pub names: Names,
    pub reads: TrackedReads,
    pub good: LastGood,
    pub mounted: MountedConfig,
}

impl<'a> Scan<'a> {
    pub fn new(options: &'a Options, last_good: &'a LastGood, known: Option<&'a Names>) -> Self {
        Self {
            options,
            last_good,
            known,
            names: Names::default(),
            reads: TrackedReads::default(),
            good: LastGood::default(),
            mounted: MountedConfig::default(),
        }
    }

    pub fn error_page(&mut self) {
        let html = &self.options.folders.html;
        let name = Path::new("errors/50x.html");
        let path = html.join(name);
        if self.reads.exists(&path) {
            match self.reads.text_within(html, name) {
                Ok(page) => self.mounted.error_page = Some(page.into()),
                Err(error) => self.mounted.diagnostics.push(Diagnostic::warning(
                    path.display(),
                    format!("cannot be read ({error}), so the plain page is used"),
                    "mount a readable file there",
                )),
            }
        }
    }

    /// A folder that cannot be listed may hold any site's access rules, so it closes them all.
    pub fn files_in(&mut self, folder: &str, keep: fn(&str) -> bool) -> Vec<(String, PathBuf)> {
        let folder = self.options.folders.config.join(folder);
        let names = self.reads.names(&folder, keep).unwrap_or_else(|error| {
            self.mounted.global.layer.access.closed = Set(true);
            self.mounted.diagnostics.push(Diagnostic::error(
                folder.display(),
                format!("cannot be listed ({error}), so every site is closed"),
                "mount a folder there that the proxy's user may read",
            ));
            Vec::new()
        });
        names
            .into_iter()
            .map(|name| (name.clone(), folder.join(name)))
            .collect()
    }
}
