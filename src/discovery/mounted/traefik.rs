//! Traefik's dynamic files, and the files that its middlewares need.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::scan::Scan;
use crate::certs::trusted_roots;
use crate::config::{Definitions, Middleware, TraefikConfig, is_document, read_passwords};
use crate::model::{Diagnostic, PAIR_SEPARATOR, TrustedCertificates};

/// Links can make a circle of folders.
const MAX_DEPTH: usize = 8;

impl Scan<'_> {
    pub fn traefik(&mut self) {
        let Some(config) = &self.options.traefik else {
            return;
        };
        for path in &config.dynamic_files {
            for file in self.documents_in(path, 0) {
                self.declare_dynamic(&file);
            }
        }
        let mut users_files = config.users_files.clone();
        for definitions in self.definitions(config) {
            let middlewares = definitions.middlewares.into_values().flatten();
            users_files.extend(middlewares.filter_map(|middleware| match middleware {
                Middleware::BasicAuth(auth) => auth.users_file,
                _ => None,
            }));
            self.mounted
                .traefik
                .certificates
                .extend(definitions.certificates);
        }
        self.report_missing_certificates();
        for path in users_files {
            let users = read_passwords(&path, &mut self.reads, &mut self.mounted.diagnostics);
            self.mounted.traefik.users.insert(path, users.into());
        }
        let roots = trusted_roots(&[]).ok();
        self.mounted.traefik.roots =
            roots.map(|roots| Arc::new(TrustedCertificates::of_roots(roots)));
    }

    /// One that is there and of no use is reported when certificates are read.
    fn report_missing_certificates(&mut self) {
        let stems = self.mounted.traefik.certificates.iter();
        for (chain, _) in stems.filter_map(|stem| stem.split_once(PAIR_SEPARATOR)) {
            if !self.reads.exists(Path::new(chain)) {
                let problem = "is missing, and a dynamic file lists it";
                let error = Diagnostic::error(chain, problem, "mount it, or correct certFile");
                self.mounted.diagnostics.push(error);
            }
        }
    }

    /// What is wrong in them is reported when the routes are built.
    fn definitions(&self, config: &TraefikConfig) -> Vec<Definitions> {
        let files = self.mounted.declared.iter();
        files
            .filter_map(|file| Definitions::read(file, config, &mut Vec::new()))
            .collect()
    }

    fn documents_in(&mut self, path: &Path, depth: usize) -> Vec<PathBuf> {
        if !path.is_dir() {
            let is_read = depth == 0 || is_document(&path.to_string_lossy());
            return Vec::from_iter(is_read.then(|| path.to_owned()));
        }
        let names = self.reads.names(path, |name| !name.starts_with('.'));
        let names = names.unwrap_or_else(|error| {
            let problem = format!("cannot be listed ({error}), so what it defines is missing");
            let fix = "let the proxy's user read it";
            self.mounted
                .diagnostics
                .push(Diagnostic::error(path.display(), problem, fix));
            Vec::new()
        });
        let inner = names.iter().filter(|_| depth < MAX_DEPTH);
        inner
            .flat_map(|name| self.documents_in(&path.join(name), depth + 1))
            .collect()
    }
}
