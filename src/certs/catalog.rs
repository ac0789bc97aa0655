//! The certificates that the folder holds, by the stem of their `.crt` and `.key` files.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::sync::Arc;

use foldhash::HashMap;

use super::pem::Certificate;
use crate::disk::{self, Stamp};
use crate::model::Diagnostic;

#[derive(Debug, Default)]
pub struct Catalog {
    certificates: HashMap<String, Arc<Certificate>>,
    pub diagnostics: Vec<Diagnostic>,
}

impl Catalog {
    pub fn get(&self, stem: &str) -> Option<&Arc<Certificate>> {
        self.certificates.get(stem)
    }
}

/// Reads the folder again and again, and parses only what has changed.
pub struct Scanner {
    folder: PathBuf,
    entries: HashMap<String, Entry>,
    folder_problem: Option<Diagnostic>,
}

#[derive(Default)]
struct Entry {
    stamps: Option<[Stamp; 2]>,
    /// The last pair that was sound. It serves on while the files are broken or half written.
    good: Option<Arc<Certificate>>,
    problem: Option<Diagnostic>,
}

impl Scanner {
    pub fn new(folder: PathBuf) -> Self {
        Self { folder, entries: HashMap::default(), folder_problem: None }
    }

    /// `None` when nothing has changed. `nested` has the stems that lie in subfolders.
    pub fn scan(&mut self, nested: &BTreeSet<String>) -> Option<Catalog> {
        let listing = disk::list(&self.folder);
        let problem = listing.as_ref().err().map(|error| {
            Diagnostic::error(self.folder.display(), format!("cannot be read: {error}"), "let the proxy's user read it")
        });
        let mut changed = std::mem::replace(&mut self.folder_problem, problem.clone()) != problem;
        for stem in listing
            .iter()
            .flatten()
            .filter_map(|name| name.strip_suffix(".crt"))
            .chain(nested.iter().map(String::as_str))
        {
            if !self.entries.contains_key(stem) {
                self.entries.insert(stem.into(), Entry::default());
            }
        }
        self.entries.retain(|stem, entry| {
            let paths = ["crt", "key"].map(|extension| self.folder.join(format!("{stem}.{extension}")));
            let stamps = [Stamp::of(&paths[0]), Stamp::of(&paths[1])];
            let missing = stamps[0].is_missing();
            let unchanged = entry.stamps.replace(stamps.clone()) == Some(stamps.clone());
            if missing {
                // It counts as deleted only when it is missing twice, and not in the middle of `rm` and `cp`.
                changed |= unchanged && (entry.good.is_some() || entry.problem.is_some());
                return !unchanged;
            }
            let is_client_ca = (stem == "ca" || stem.ends_with(".ca")) && stamps[1].is_missing();
            if !unchanged && !is_client_ca {
                entry.read(&paths);
                changed = true;
            }
            true
        });
        changed.then(|| Catalog {
            certificates: self
                .entries
                .iter()
                .filter_map(|(stem, entry)| Some((stem.clone(), entry.good.clone()?)))
                .collect(),
            diagnostics: self.entries.values().filter_map(|entry| entry.problem.clone()).chain(problem).collect(),
        })
    }
}

impl Entry {
    fn read(&mut self, [chain, key]: &[PathBuf; 2]) {
        match Certificate::read(chain, key) {
            Ok(certificate) => (self.good, self.problem) = (Some(Arc::new(certificate)), None),
            Err(error) => {
                let outcome =
                    if self.good.is_some() { "the previous certificate stays in use" } else { "it is not served" };
                self.problem = Some(Diagnostic::error(chain.display(), format!("{error}, so {outcome}"), error.fix()));
            }
        }
    }
}
