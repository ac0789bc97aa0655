//! The certificates folder as a set of named documents, each with a record of its last sync.

use std::borrow::Cow;
use std::path::Path;
use std::{fs, io};

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::certs::{Bundle, Store};
use crate::disk::{self, StateError};
use crate::model::sha1_hex;

const SYNC_RECORDS: &str = "shared";
const CAUGHT_UP: &str = "shared/whole.json";
const CERTIFICATE_PREFIX: &str = "files/";
const RECORD_FOLDERS: [&str; 2] = ["accounts", "certificates"];

#[derive(Debug, Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Document {
    /// A key and its chain, by their folder. These sort first, because they are the most urgent to
    /// copy.
    Certificate(String),
    /// A file of the state folder.
    Record(Cow<'static, str>),
}

/// What this replica has of a document.
pub struct LocalCopy {
    /// Empty if it is missing or damaged.
    pub contents: Vec<u8>,
    pub made: Timestamp,
    pub last_sync: Option<SyncRecord>,
}

/// The version that the folder and the store last had in common.
#[derive(Serialize, Deserialize)]
pub struct SyncRecord {
    #[serde(rename = "stamp")]
    pub version: String,
    pub digest: String,
}

impl Document {
    pub const LOCAL_CA: Self = Self::Record(Cow::Borrowed(crate::certs::LocalCa::RECORD));
    pub const OVERRIDES: Self = Self::Record(Cow::Borrowed(crate::model::Overrides::RECORD));
    pub const BANS: Self = Self::Record(Cow::Borrowed("bans.json"));
    pub const AUTOMATIC_BANS: Self = Self::Record(Cow::Borrowed("automatic-bans.json"));
    pub const LOGIN: Self = Self::Record(Cow::Borrowed("login.json"));
    /// Those that there is only one of.
    const SINGLE: [Self; 5] = [
        Self::LOCAL_CA,
        Self::OVERRIDES,
        Self::BANS,
        Self::AUTOMATIC_BANS,
        Self::LOGIN,
    ];

    pub fn name(&self) -> String {
        match self {
            Self::Record(name) => name.to_string(),
            Self::Certificate(folder) => format!("{CERTIFICATE_PREFIX}{folder}"),
        }
    }

    /// `None` for a kind that only a newer version knows, and for a name that would lead out of the
    /// folder.
    pub(super) fn named(name: &str) -> Option<Self> {
        let Some((folder, file)) = name.split_once('/') else {
            return Self::SINGLE.into_iter().find(|known| known.name() == name);
        };
        if file.is_empty() || file.starts_with('.') || file.contains(['/', '\0']) {
            return None;
        }
        match name.strip_prefix(CERTIFICATE_PREFIX) {
            Some(folder) => Some(Self::Certificate(folder.into())),
            None => RECORD_FOLDERS
                .contains(&folder)
                .then(|| Self::Record(name.to_owned().into())),
        }
    }

    pub(super) fn read(&self, store: &Store) -> io::Result<LocalCopy> {
        let found = match self {
            Self::Certificate(folder) => store
                .bundle(folder)?
                .map(|bundle| (bundle.to_pem(), bundle.info.not_before)),
            Self::Record(name) => read_json(&store.state.path(name))?,
        };
        let last_sync = match store.state.read(&self.sync_record_name()) {
            Err(StateError::Damaged { .. }) => None,
            other => other.map_err(io::Error::other)?,
        };
        let (contents, made) = found.unwrap_or_default();
        Ok(LocalCopy {
            contents,
            made,
            last_sync,
        })
    }

    /// The user's own files are never overwritten.
    pub(super) fn is_users_own(&self, store: &Store) -> io::Result<bool> {
        if let Self::Certificate(folder) = self {
            store.is_users_folder(folder)
        } else {
            Ok(false)
        }
    }

    /// The lease under which it is changed. A certificate's record goes with the certificate.
    pub(super) fn lease(&self) -> String {
        let name = self.name();
        let folder = name
            .strip_prefix("certificates/")
            .and_then(|file| file.strip_suffix(".json"));
        folder
            .map(|folder| format!("{CERTIFICATE_PREFIX}{folder}"))
            .unwrap_or(name)
    }

    /// Empty contents delete it.
    pub(super) fn write(&self, store: &Store, contents: &[u8]) -> io::Result<()> {
        match self {
            Self::Certificate(folder) if contents.is_empty() => store.delete(folder),
            Self::Certificate(folder) => store.save(
                folder,
                &Bundle::from_pem(contents).map_err(io::Error::other)?,
            ),
            Self::Record(name) if contents.is_empty() => fs::remove_file(store.state.path(name)),
            Self::Record(name) => store
                .state
                .write_bytes(name, contents)
                .map_err(io::Error::other),
        }
    }

    /// Keeps contents that the store has never had, and that are about to be replaced.
    pub(super) fn back_up(&self, store: &Store, contents: &[u8]) -> io::Result<()> {
        let name = format!(
            "replaced/{}.{:.8}",
            self.name().replace('/', "-"),
            sha1_hex(contents)
        );
        store
            .state
            .write_bytes(&name, contents)
            .map_err(io::Error::other)?;
        let own = self.name();
        let kept = store.state.path(&name);
        tracing::warn!(
            "the store has another {own}, which takes the place of ours; ours is kept as {}",
            kept.display()
        );
        Ok(())
    }

    pub(super) fn record_sync(
        &self,
        store: &Store,
        version: String,
        contents: &[u8],
    ) -> io::Result<()> {
        let digest = sha1_hex(contents);
        let record = SyncRecord { version, digest };
        store
            .state
            .write(&self.sync_record_name(), &record)
            .map_err(io::Error::other)
    }

    fn sync_record_name(&self) -> String {
        format!("{SYNC_RECORDS}/{}.json", sha1_hex(self.name()))
    }
}

/// With the time of its last change. `None` if it is missing or damaged.
fn read_json(path: &Path) -> io::Result<Option<(Vec<u8>, Timestamp)>> {
    let bytes = match fs::read(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
        other => other?,
    };
    if serde_json::from_slice::<serde::de::IgnoredAny>(&bytes).is_err() {
        return Ok(None);
    }
    let modified = fs::metadata(path)?.modified()?;
    Ok(Some((bytes, modified.try_into().unwrap_or_default())))
}

/// Every document that the folder may have.
pub fn all(store: &Store) -> io::Result<Vec<Document>> {
    let mut names: Vec<_> = store
        .managed_folders()?
        .iter()
        .map(|folder| format!("{CERTIFICATE_PREFIX}{folder}"))
        .collect();
    for folder in RECORD_FOLDERS {
        names.extend(
            disk::list(&store.state.path(folder))?
                .iter()
                .map(|file| format!("{folder}/{file}")),
        );
    }
    Ok(names
        .iter()
        .filter_map(|name| Document::named(name))
        .chain(Document::SINGLE)
        .collect())
}

/// Whether the folder is fit to serve from: it has once caught up with a store, or is a single
/// host's.
pub fn is_complete(store: &Store) -> bool {
    store.state.path(CAUGHT_UP).exists()
}

pub fn mark_complete(store: &Store) -> Result<(), StateError> {
    store.state.write(CAUGHT_UP, &serde_json::Map::new())
}

/// Call it before anything is copied, after which a single host's folder would look like half a
/// copy.
pub fn adopt(store: &Store) -> io::Result<()> {
    if !store.state.path(SYNC_RECORDS).exists() && !store.managed_folders()?.is_empty() {
        mark_complete(store).map_err(io::Error::other)?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sync_record_keeps_its_stored_field_names() {
        let stored = r#"{"stamp":"5-x","digest":"d"}"#;
        let record: SyncRecord = serde_json::from_str(stored).unwrap();
        assert_eq!(serde_json::to_string(&record).unwrap(), stored);
    }

    #[test]
    fn a_name_from_the_store_cannot_leave_the_folder() {
        for name in [
            "files/a.test",
            "accounts/a.json",
            "certificates/a.test.json",
            "local-ca.json",
            "overrides.json",
        ] {
            assert_eq!(Document::named(name).unwrap().name(), name);
        }
        for name in [
            "files/..",
            "files/",
            "files/a/../..",
            "files/.gangplank",
            "../a",
            "/a",
            "shared/a.json",
            "a.json",
        ] {
            assert_eq!(Document::named(name), None, "{name}");
        }
    }
}
