//! The operator's files: snippets, passwords, client CAs and the error page.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::certs::read_client_ca;
use crate::config::{Folders, Level, Snippets, forwarded_headers, internal_networks, parse_standalone, read_passwords};
use crate::disk::Reads;
use crate::model::{AddressRule, Block, ClientCa, Container, Diagnostic, Mounted};

pub struct MountedFiles {
    folders: Folders,
    ignored_directives: Vec<String>,
    reads: Option<Reads>,
    last_good: HashMap<PathBuf, Arc<Block>>,
    last_client_cas: HashMap<String, Arc<ClientCa>>,
    last_good_standalone: Vec<Arc<Container>>,
}

impl MountedFiles {
    pub fn new(folders: Folders, ignored_directives: Vec<String>) -> Self {
        Self {
            folders,
            ignored_directives,
            reads: None,
            last_good: HashMap::new(),
            last_client_cas: HashMap::new(),
            last_good_standalone: Vec::new(),
        }
    }

    /// `None` when nothing has changed.
    pub fn scan(&mut self) -> Option<Mounted> {
        if self.reads.as_ref().is_some_and(Reads::are_current) {
            return None;
        }
        let earlier = std::mem::take(&mut self.last_good);
        let mut scan = Scan { files: self, earlier, reads: Reads::default(), mounted: Mounted::default() };
        scan.global();
        scan.per_host();
        scan.client_cas();
        scan.error_page();
        scan.standalone();
        let Scan { reads, mounted, earlier, .. } = scan;
        // Out of descriptors, every file looks unreadable. That is no reason to close every site.
        if reads.met_passing_trouble() && self.reads.is_some() {
            self.last_good.extend(earlier);
            return None;
        }
        self.last_client_cas.clone_from(&mounted.client_cas);
        self.reads = Some(reads);
        Some(mounted)
    }
}

struct Scan<'a> {
    files: &'a mut MountedFiles,
    earlier: HashMap<PathBuf, Arc<Block>>,
    reads: Reads,
    mounted: Mounted,
}

impl Scan<'_> {
    fn global(&mut self) {
        match self.optional("proxy.conf", Level::Http) {
            Some(block) => self.mounted.global.extend(&block.layer),
            None => self.mounted.global.request_headers = forwarded_headers(),
        }
        // `default.conf` is what docker-gen last wrote into an old volume.
        for (_, path) in
            self.files_in("conf.d", |name| name.ends_with(".conf") && name != "default.conf" && !name.starts_with('.'))
        {
            let block = self.snippet(&path, Level::Http);
            self.mounted.global.extend(&block.layer);
        }
        for (_, path) in self.files_in("toplevel.conf.d", |name| name.ends_with(".conf") && !name.starts_with('.')) {
            self.snippet(&path, Level::Main);
        }
        self.mounted.internal = match self.optional("network_internal.conf", Level::Location) {
            Some(block) if block.layer.closed.is_some() => Vec::new(),
            Some(block) => block.layer.addresses.clone(),
            None => internal_networks(),
        };
        self.mounted.internal.push(AddressRule::DENY_ALL);
    }

    fn per_host(&mut self) {
        for (name, path) in self.files_in("vhost.d", |_| true) {
            let block = self.snippet(&path, if name.ends_with("_location") { Level::Location } else { Level::Server });
            self.mounted.snippets.insert(name, block);
        }
        for (name, path) in self.files_in("htpasswd", |_| true) {
            let passwords = read_passwords(&path, &mut self.reads, &mut self.mounted.diagnostics);
            self.mounted.passwords.insert(name, Arc::new(passwords));
        }
    }

    fn client_cas(&mut self) {
        let certs = self.files.folders.certs();
        let Ok(names) = self.reads.names(&certs, |name| name == "ca.crt" || name.ends_with(".ca.crt")) else {
            // The sites' own certificates stay in use, so their guards must too.
            return self.mounted.client_cas.clone_from(&self.files.last_client_cas);
        };
        for name in names {
            let prefix = name.trim_end_matches("ca.crt");
            // With a key beside it, `shop.ca.crt` is the certificate of a Canadian site.
            if prefix.matches('.').count() == 1
                && self.reads.exists(&certs.join(format!("{prefix}ca.key")))
                && !is_authority(&certs.join(&name))
            {
                continue;
            }
            let revocations =
                certs.join(if prefix.is_empty() { "ca.crl.pem".into() } else { format!("{prefix}crl.pem") });
            let ca = read_client_ca(&certs.join(&name), &revocations, &mut self.reads).unwrap_or_else(|problem| {
                self.mounted.diagnostics.push(problem);
                Default::default()
            });
            self.mounted.client_cas.insert(prefix.trim_end_matches('.').into(), Arc::new(ca));
        }
    }

    fn standalone(&mut self) {
        let path = &self.files.folders.standalone_file;
        let text = if self.reads.exists(path) { self.reads.text(path) } else { Ok(String::new()) };
        let parsed = text.map_err(|error| (path.display().to_string(), format!("cannot be read ({error})")));
        match parsed.and_then(|text| {
            parse_standalone(&text).map_err(|(line, problem)| (format!("{}:{line}", path.display()), problem.into()))
        }) {
            Ok(entries) => {
                let declare = |(id, settings)| {
                    Arc::new(Container {
                        name: format!("{} {id}", path.display()),
                        id,
                        settings,
                        declared: true,
                        ..Container::default()
                    })
                };
                self.files.last_good_standalone = entries.into_iter().map(declare).collect();
            }
            Err((place, problem)) => self.mounted.diagnostics.push(Diagnostic::error(
                place,
                format!("{problem}, so its last good contents stay in use"),
                "write only plain bash assignments",
            )),
        }
        self.mounted.declared.extend(self.files.last_good_standalone.iter().cloned());
    }

    fn error_page(&mut self) {
        let path = self.files.folders.html.join("errors/50x.html");
        if self.reads.exists(&path) {
            match self.reads.text(&path) {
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
    fn files_in(&mut self, folder: &str, keep: fn(&str) -> bool) -> Vec<(String, PathBuf)> {
        let folder = self.files.folders.config.join(folder);
        let names = self.reads.names(&folder, keep).unwrap_or_else(|error| {
            self.mounted.global.closed = Some(true);
            self.mounted.diagnostics.push(Diagnostic::error(
                folder.display(),
                format!("cannot be listed ({error}), so every site is closed"),
                "mount a folder there that the proxy's user may read",
            ));
            Vec::new()
        });
        names.into_iter().map(|name| (name.clone(), folder.join(name))).collect()
    }

    fn optional(&mut self, name: &str, level: Level) -> Option<Arc<Block>> {
        let path = self.files.folders.config.join(name);
        self.reads.exists(&path).then(|| self.snippet(&path, level))
    }

    fn snippet(&mut self, path: &Path, level: Level) -> Arc<Block> {
        let snippets = Snippets { folders: &self.files.folders, ignored: &self.files.ignored_directives };
        let block = match snippets.compile(path, level, &mut self.reads) {
            Ok((block, notes)) => {
                self.mounted.diagnostics.extend(notes);
                Arc::new(block)
            }
            Err(mistake) => {
                let earlier = self.earlier.remove(path);
                let outcome =
                    if earlier.is_some() { "its last good rules stay in use" } else { "what it applies to is closed" };
                self.mounted
                    .diagnostics
                    .push(Diagnostic { problem: format!("{}, so {outcome}", mistake.problem), ..mistake });
                let Some(earlier) = earlier else { return Arc::new(Block::closed(path.display().to_string())) };
                earlier
            }
        };
        self.files.last_good.insert(path.into(), block.clone());
        block
    }
}

fn is_authority(path: &Path) -> bool {
    crate::certs::read_certificates(path).is_ok_and(|chain| crate::certs::is_authority(&chain[0]))
}
