//! Reads the files of `GANGPLANK_TRAEFIK_ACME`.

use std::path::PathBuf;

use crate::certs::TraefikResolver;
use crate::observe::warn_now_and_then;

/// Those at this CA, each with its file. It blocks.
pub fn resolvers_at(files: &[PathBuf], directory: &str) -> Vec<(PathBuf, TraefikResolver)> {
    let mut found = Vec::new();
    for path in files {
        match TraefikResolver::read_all(path) {
            Ok(all) => found.extend(all.into_iter().map(|resolver| (path.clone(), resolver))),
            Err(error) => warn_now_and_then(format_args!(
                "{} {error}, so nothing in it is taken over; mount Traefik's file there, or remove \
                 GANGPLANK_TRAEFIK_ACME",
                path.display()
            )),
        }
    }
    found.retain(|(_, resolver)| resolver.is_at(directory));
    found
}
