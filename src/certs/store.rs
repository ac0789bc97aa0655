//! The certificates that we manage, in acme-companion's layout.

use std::fs;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use rustix::fs::{CWD, RenameFlags, renameat_with};

use super::pem::{Certificate, Facts, PemError, tidy};
use crate::disk::{self, Stamp, StateFolder};
use crate::model::CertificateSpec;

/// A folder without this file is the user's own.
const MARKER: &str = ".companion";
/// The marker is first, so that a folder that we have begun to fill is never taken for the user's.
const FILES: [&str; 5] = [MARKER, "cert.pem", "chain.pem", "fullchain.pem", "key.pem"];
const LINKS: [(&str, &str); 3] = [("key", "key.pem"), ("chain.pem", "chain.pem"), ("crt", "fullchain.pem")];
const END: &str = "-----END CERTIFICATE-----\n";

/// A key with its chain, known to match.
pub struct Bundle {
    chain: String,
    key: String,
    pub facts: Facts,
}

impl Bundle {
    pub fn new(chain: &str, key: String) -> Result<Self, PemError> {
        Ok(Self { facts: Certificate::parse(chain, &key)?.facts, chain: tidy(chain), key })
    }

    fn contents(&self) -> [&str; 5] {
        let (leaf, issuers) = self.chain.split_at(self.chain.find(END).map_or(0, |start| start + END.len()));
        ["", leaf, issuers, &self.chain, &self.key]
    }
}

/// What the folder has for a wanted certificate.
#[derive(Debug, PartialEq)]
pub enum Holding {
    Nothing,
    Managed { folder: String, facts: Facts },
    UsersOwn(PathBuf),
}

#[derive(Clone)]
pub struct Store {
    root: PathBuf,
    pub state: StateFolder,
}

impl Store {
    pub fn new(root: PathBuf) -> Self {
        Self { state: StateFolder::inside(&root), root }
    }

    pub fn root(&self) -> &Path {
        &self.root
    }

    /// An error means that we cannot tell, which is no reason to order.
    pub fn holding(&self, spec: &CertificateSpec) -> io::Result<Holding> {
        if let Some(first) = spec.links.first().filter(|_| spec.links.iter().all(|stem| self.is_users_own(stem))) {
            return Ok(Holding::UsersOwn(self.root.join(format!("{first}.crt"))));
        }
        let own_folder = spec.folder();
        let path = self.root.join(&own_folder);
        if !self.is_managed(&own_folder)? && FILES.iter().any(|file| path.join(file).exists()) {
            return Ok(Holding::UsersOwn(path));
        }
        let in_own_folder = self.read(own_folder.clone())?;
        let suffices =
            |holding: &Holding| matches!(holding, Holding::Managed { facts, .. } if facts.has_names(&spec.names));
        if suffices(&in_own_folder) {
            return Ok(in_own_folder);
        }
        // A list that was reordered, or lost its first name, is still covered in its old folder.
        let same_kind = |folder: &String| folder.starts_with("_test_") == own_folder.starts_with("_test_");
        let elsewhere = self
            .linked_folder(spec.names[0].host.as_str())
            .filter(same_kind)
            .map(|folder| self.read(folder))
            .transpose()?;
        Ok(elsewhere.filter(suffices).unwrap_or(in_own_folder))
    }

    /// Changes when any file that [`Self::holding`] looks at first does.
    pub fn stamps(&self, spec: &CertificateSpec) -> Vec<Stamp> {
        let links = spec.links.iter().flat_map(|stem| ["crt", "key"].map(|extension| format!("{stem}.{extension}")));
        links.chain([format!("{}/fullchain.pem", spec.folder())]).map(|name| Stamp::of(&self.root.join(name))).collect()
    }

    fn read(&self, folder: String) -> io::Result<Holding> {
        let path = self.root.join(&folder);
        match Certificate::read(&path.join("fullchain.pem"), &path.join("key.pem")) {
            Ok(certificate) if self.is_managed(&folder)? => Ok(Holding::Managed { folder, facts: certificate.facts }),
            Err(PemError::Unreadable(error)) if error.kind() != ErrorKind::NotFound => Err(error),
            _ => Ok(Holding::Nothing),
        }
    }

    fn is_managed(&self, folder: &str) -> io::Result<bool> {
        self.root.join(folder).join(MARKER).try_exists()
    }

    /// The folder, right inside ours, that a host's link points into.
    fn linked_folder(&self, stem: &str) -> Option<String> {
        let target = self.root.join(format!("{stem}.crt")).canonicalize().ok()?;
        let folder = target.parent().filter(|folder| folder.parent() == self.root.canonicalize().ok().as_deref())?;
        Some(folder.file_name()?.to_str()?.to_owned())
    }

    fn is_users_own(&self, stem: &str) -> bool {
        let is_plain_file = |extension| {
            self.root.join(format!("{stem}.{extension}")).symlink_metadata().is_ok_and(|meta| !meta.is_symlink())
        };
        let is_ours = || self.linked_folder(stem).is_some_and(|folder| self.is_managed(&folder).unwrap_or(false));
        is_plain_file("crt") || is_plain_file("key") || (self.root.join(format!("{stem}.crt")).exists() && !is_ours())
    }

    /// An order that cannot be stored would be repeated until the CA's limits are used up.
    pub fn prove_writable(&self) -> io::Result<()> {
        self.state.subfolder("")?;
        let probe = self.root.join(format!(".probe-{}", disk::unique_suffix()));
        let written = disk::write_new(&probe, &[0; 32 << 10], 0o600);
        let _ = fs::remove_file(probe);
        written
    }

    /// Points the hosts' links at a folder. Says whether any had to change.
    pub fn link(&self, spec: &CertificateSpec, folder: &str) -> io::Result<bool> {
        let mut changed = false;
        for stem in spec.links.iter().filter(|stem| !self.is_users_own(stem)) {
            for (extension, file) in LINKS {
                let (link, target) =
                    (self.root.join(format!("{stem}.{extension}")), Path::new(".").join(folder).join(file));
                let is_plain_file = link.exists() && !link.is_symlink();
                if !is_plain_file && !fs::read_link(&link).is_ok_and(|current| Path::new(".").join(current) == target) {
                    disk::replace_link(&link, &target)?;
                    changed = true;
                }
            }
        }
        Ok(changed)
    }

    /// Replaces a folder's key and chain in one step.
    ///
    /// Other containers bind-mount the folder or its files, and would keep the old ones for ever if
    /// they were merely swapped out. So a complete draft takes the folder's place while the
    /// originals are rewritten out of sight, and then those are swapped back.
    pub fn save(&self, folder: &str, bundle: &Bundle) -> io::Result<()> {
        let (place, draft) = (self.root.join(folder), self.state.subfolder("drafts")?.join(disk::unique_suffix()));
        let saved = fill(&draft, bundle).and_then(|()| {
            if !place.exists() {
                return fs::rename(&draft, &place);
            }
            for other in disk::list(&place)?.iter().filter(|name| !FILES.contains(&name.as_str())) {
                fs::hard_link(place.join(other), draft.join(other)).ok();
            }
            let can_swap = !place.is_symlink() && disk::list(&draft)?.len() >= disk::list(&place)?.len();
            if !can_swap || swap(&draft, &place).is_err() {
                return self.save_through_journal(folder, &draft, bundle);
            }
            fill(&draft, bundle).and_then(|()| swap(&draft, &place))
        });
        let _ = fs::remove_dir_all(&draft);
        saved.and_then(|()| disk::sync_folder(&self.root))
    }

    /// Where folders cannot be swapped, as on NFS. [`Self::recover`] finishes it after a crash.
    fn save_through_journal(&self, folder: &str, draft: &Path, bundle: &Bundle) -> io::Result<()> {
        let journal = self.state.subfolder("journal")?;
        let entry = journal.join(folder);
        let _ = fs::remove_dir_all(&entry);
        fs::rename(draft, &entry)?;
        disk::sync_folder(&journal)?;
        fill(&self.root.join(folder), bundle)?;
        fs::remove_dir_all(entry)
    }

    /// Completes or discards what a crash left half done.
    pub fn recover(&self) -> io::Result<()> {
        let journal = self.state.path("journal");
        for folder in disk::list(&journal)? {
            let read = |file| fs::read_to_string(journal.join(&folder).join(file)).unwrap_or_default();
            // An entry with a file missing was already being removed.
            if let Ok(bundle) = Bundle::new(&read("fullchain.pem"), read("key.pem")) {
                fill(&self.root.join(&folder), &bundle)?;
            }
            fs::remove_dir_all(journal.join(&folder))?;
        }
        let drafts = self.state.path("drafts");
        disk::list(&drafts)?.iter().try_for_each(|draft| fs::remove_dir_all(drafts.join(draft)))
    }
}

fn fill(folder: &Path, bundle: &Bundle) -> io::Result<()> {
    disk::create_folder(folder, 0o755)?;
    for (name, contents) in FILES.into_iter().zip(bundle.contents()) {
        disk::write_over(&folder.join(name), contents.as_bytes(), if name == "key.pem" { 0o600 } else { 0o644 })?;
    }
    disk::sync_folder(folder)
}

fn swap(a: &Path, b: &Path) -> io::Result<()> {
    Ok(renameat_with(CWD, a, CWD, b, RenameFlags::EXCHANGE)?)
}
