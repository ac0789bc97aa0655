//! Replacing a folder's key and chain in one step, whenever the process may die.

use std::fs::{self, Permissions};
use std::io;
use std::os::unix::fs::{MetadataExt, PermissionsExt, lchown};
use std::path::Path;

use rustix::fs::{CWD, RenameFlags, renameat_with};

use super::pem::{Certificate, CertificateInfo, PemError, normalise_pem};
use super::store::{FILES, Store};
use crate::disk;

const END: &str = "-----END CERTIFICATE-----\n";

/// A key with its chain, known to match.
pub struct Bundle {
    chain: String,
    key: String,
    pub info: CertificateInfo,
}

impl Bundle {
    pub fn new(chain: &str, key: String) -> Result<Self, PemError> {
        // RFC 8555 section 11.4.
        if chain.matches("-----BEGIN").count()
            != chain.matches("-----BEGIN CERTIFICATE-----").count()
        {
            return Err(PemError::NotOnlyCertificates);
        }
        Ok(Self {
            info: Certificate::parse(chain, &key)?.info,
            chain: normalise_pem(chain),
            key,
        })
    }

    /// The key, and then the chain.
    pub fn to_pem(&self) -> Vec<u8> {
        [self.key.as_bytes(), self.chain.as_bytes()].concat()
    }

    pub fn from_pem(both: &[u8]) -> Result<Self, PemError> {
        let both = String::from_utf8_lossy(both);
        let (key, chain) = both.split_at(
            both.find("-----BEGIN CERTIFICATE-----")
                .ok_or(PemError::NoCertificate)?,
        );
        Self::new(chain, key.into())
    }

    /// In the order of [`FILES`].
    fn contents(&self) -> [&str; 5] {
        let (leaf, issuers) = self
            .chain
            .split_at(self.chain.find(END).map_or(0, |start| start + END.len()));
        ["", leaf, issuers, &self.chain, &self.key]
    }
}

impl Store {
    /// What a managed folder holds, if it is whole.
    pub fn bundle(&self, folder: &str) -> io::Result<Option<Bundle>> {
        let read = |file| disk::read_text(&self.root().join(folder).join(file));
        match read("fullchain.pem").and_then(|chain| Ok((chain, read("key.pem")?))) {
            Ok((chain, key)) if self.is_managed(folder)? => {
                Ok(Bundle::new(&chain, normalise_pem(&key)).ok())
            }
            Err(error) if error.kind() != io::ErrorKind::NotFound => Err(error),
            _ => Ok(None),
        }
    }

    /// Other containers bind-mount the folder or its files, and would keep the old ones for ever if
    /// they were merely swapped out. So a complete draft takes the folder's place while the
    /// originals are rewritten out of sight, and then those are swapped back.
    pub fn save(&self, folder: &str, bundle: &Bundle) -> io::Result<()> {
        if let Err(error) = self.retire(folder, &bundle.info, |name| !bundle.info.covers(name)) {
            tracing::warn!(
                "the certificate in {folder} cannot be kept for the names that its successor lacks \
                 ({error})"
            );
        }
        let place = self.root().join(folder);
        let draft = self.state.subfolder("drafts")?.join(disk::unique_suffix());
        let saved = self.fill(&draft, bundle).and_then(|()| {
            if !place.exists() {
                return fs::rename(&draft, &place);
            }
            let others: Vec<_> = disk::list(&place)?
                .into_iter()
                .filter(|name| !FILES.contains(&name.as_str()))
                .collect();
            let can_swap = !place.is_symlink()
                && others
                    .iter()
                    .all(|other| fs::hard_link(place.join(other), draft.join(other)).is_ok());
            if !can_swap || swap(&draft, &place).is_err() {
                return self.save_through_journal(folder, &draft, bundle);
            }
            self.fill(&draft, bundle)
                .and_then(|()| swap(&draft, &place))
        });
        let _ = fs::remove_dir_all(&draft);
        saved.and_then(|()| disk::sync_folder(self.root()))
    }

    /// Where folders cannot be swapped, as on NFS. [`Self::recover`] finishes it after a crash.
    fn save_through_journal(&self, folder: &str, draft: &Path, bundle: &Bundle) -> io::Result<()> {
        let journal = self.state.subfolder("journal")?;
        let entry = journal.join(folder);
        let _ = fs::remove_dir_all(&entry);
        fs::rename(draft, &entry)?;
        disk::sync_folder(&journal)?;
        self.fill(&self.root().join(folder), bundle)?;
        fs::remove_dir_all(entry)
    }

    /// Completes or discards what a crash left half done.
    pub fn recover(&self) -> io::Result<()> {
        let journal = self.state.path("journal");
        for folder in disk::list(&journal)? {
            let read =
                |file| fs::read_to_string(journal.join(&folder).join(file)).unwrap_or_default();
            // An entry with a file missing was already being removed.
            if let Ok(bundle) = Bundle::new(&read("fullchain.pem"), read("key.pem")) {
                self.fill(&self.root().join(&folder), &bundle)?;
            }
            fs::remove_dir_all(journal.join(&folder))?;
        }
        let drafts = self.state.path("drafts");
        disk::list(&drafts)?
            .iter()
            .try_for_each(|draft| fs::remove_dir_all(drafts.join(draft)))
    }

    fn fill(&self, folder: &Path, bundle: &Bundle) -> io::Result<()> {
        disk::create_folder(folder, self.ownership.folder_mode)?;
        for (name, contents) in FILES.into_iter().zip(bundle.contents()) {
            disk::write_over(&folder.join(name), contents.as_bytes(), self.mode_of(name))?;
        }
        // A certificate that has been issued is not given up over its owner. The next look reports
        // it.
        let _ = self.set_ownership(folder);
        disk::sync_folder(folder)
    }

    /// Changes only what differs, so that a read-only folder that is right is no error.
    pub fn set_ownership(&self, folder: &Path) -> io::Result<()> {
        let wanted = self.ownership;
        let files = FILES
            .iter()
            .map(|name| (folder.join(name), self.mode_of(name)));
        for (path, mode) in files
            .filter(|(path, _)| path.exists())
            .chain([(folder.into(), wanted.folder_mode)])
        {
            let current = path.metadata()?;
            if current.mode() & 0o7777 != mode {
                fs::set_permissions(&path, Permissions::from_mode(mode))?;
            }
            if wanted.user.is_some_and(|user| user != current.uid())
                || wanted.group.is_some_and(|group| group != current.gid())
            {
                lchown(&path, wanted.user, wanted.group)?;
            }
        }
        Ok(())
    }

    fn mode_of(&self, name: &str) -> u32 {
        if name == "key.pem" {
            self.ownership.key_mode
        } else {
            0o644
        }
    }
}

fn swap(a: &Path, b: &Path) -> io::Result<()> {
    Ok(renameat_with(CWD, a, CWD, b, RenameFlags::EXCHANGE)?)
}

#[cfg(test)]
mod tests {
    use std::process::Command;

    use super::*;

    const FOLDER: &str = "SAVING_TEST_FOLDER";

    fn bundle() -> Bundle {
        let made = rcgen::generate_simple_self_signed(["a.test".into()]).unwrap();
        Bundle::new(&made.cert.pem(), made.signing_key.serialize_pem()).unwrap()
    }

    fn stored(root: &Path) -> CertificateInfo {
        let read = |chain| {
            Certificate::read(
                &root.join("a.test").join(chain),
                &root.join("a.test/key.pem"),
            )
            .unwrap()
            .info
        };
        assert_eq!(read("cert.pem"), read("fullchain.pem"));
        read("cert.pem")
    }

    #[test]
    fn a_chain_with_a_key_in_it_is_refused() {
        let Bundle { chain, key, .. } = bundle();
        assert!(matches!(
            Bundle::new(&(chain + &key), key),
            Err(PemError::NotOnlyCertificates)
        ));
    }

    /// Also the process that the next test kills.
    #[test]
    fn a_saved_bundle_is_what_the_folder_holds() {
        let own = std::env::var_os(FOLDER)
            .is_none()
            .then(|| tempfile::tempdir().unwrap());
        let root = own.as_ref().map_or_else(
            || std::env::var_os(FOLDER).unwrap().into(),
            |own| own.path().to_owned(),
        );
        let new = bundle();
        Store::new(root.clone(), Default::default())
            .save("a.test", &new)
            .unwrap();
        assert_eq!(stored(&root), new.info);
    }

    #[test]
    #[ignore = "slow"]
    fn a_kill_before_any_system_call_leaves_a_matching_key_and_chain() {
        let mut outcomes = std::collections::BTreeSet::new();
        for can_swap in [true, false] {
            for call in [
                "openat", "write", "fsync", "/^rename", "/^mkdir", "/^link", "/^unlink",
            ]
            .into_iter()
            .filter(|call| can_swap || *call != "/^rename")
            {
                for count in 1.. {
                    let root = tempfile::tempdir().unwrap();
                    let store = Store::new(root.path().into(), Default::default());
                    let old = bundle();
                    store.save("a.test", &old).unwrap();
                    // A subfolder cannot be hard-linked into the draft, which forces the journal.
                    let own = root.path().join("a.test/own");
                    if can_swap {
                        fs::write(&own, "")
                    } else {
                        fs::create_dir(&own)
                    }
                    .unwrap();

                    let mut strace = Command::new("strace");
                    strace.args([
                        "--follow-forks",
                        "--output=/dev/null",
                        &format!("--trace={call}"),
                        &format!("--inject={call}:signal=KILL:when={count}"),
                    ]);
                    strace
                        .arg(std::env::current_exe().unwrap())
                        .arg("a_saved_bundle_is_what")
                        .env(FOLDER, root.path())
                        .env_remove("LD_LIBRARY_PATH");
                    let status = strace
                        .output()
                        .expect("strace is missing; scripts/test installs it")
                        .status;
                    assert!(
                        status.success() || status.code().is_none(),
                        "{call} {count}: {status}"
                    );

                    store.recover().unwrap();
                    outcomes.insert((can_swap, status.success(), stored(root.path()) == old.info));
                    assert!(own.exists());
                    if status.success() {
                        break;
                    }
                }
            }
        }
        // Either way, some kills came before the point of no return and some after.
        assert_eq!(outcomes.len(), 6, "{outcomes:?}");
    }
}
