//! Our own records in `certs/.gangplank/`: JSON files that each carry their format version.

use std::fs::{self, File};
use std::io::{self, BufReader, Seek};
use std::path::{Path, PathBuf};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::atomic;

const FORMAT: u32 = 1;

#[derive(Debug, thiserror::Error)]
pub enum StateError {
    #[error("{}: {source}", path.display())]
    Io { path: PathBuf, source: io::Error },
    #[error("{} is damaged (line {line})", path.display())]
    Damaged { path: PathBuf, line: usize },
    #[error("{} has format {found}, from a newer Gangplank; this one reads format \
             {FORMAT}", path.display())]
    Newer { path: PathBuf, found: u32 },
}

#[derive(Serialize)]
struct Versioned<T> {
    format: u32,
    #[serde(flatten)]
    record: T,
}

#[derive(Debug, Clone)]
pub struct StateFolder(PathBuf);

impl StateFolder {
    pub fn inside(certs: &Path) -> Self {
        Self(certs.join(".gangplank"))
    }

    /// Creates a folder below the state folder. Both are private to their owner.
    pub fn subfolder(&self, name: &str) -> io::Result<PathBuf> {
        atomic::create_folder(&self.0, 0o700)?;
        let folder = self.0.join(name);
        atomic::create_folder(&folder, 0o700)?;
        Ok(folder)
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.join(name)
    }

    pub fn read<T: DeserializeOwned>(&self, name: &str) -> Result<Option<T>, StateError> {
        #[derive(Deserialize)]
        struct Header {
            format: u32,
        }
        let path = self.path(name);
        let mut file = match File::open(&path) {
            Ok(file) => BufReader::new(file),
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
            Err(source) => return Err(StateError::Io { path, source }),
        };
        let failed = |error: serde_json::Error| {
            let path = path.clone();
            let line = error.line();
            match error.is_io() {
                true => StateError::Io {
                    path,
                    source: error.into(),
                },
                // serde's own message may quote a value, and some of these files hold keys.
                false => StateError::Damaged { path, line },
            }
        };
        let Header { format: found } = serde_json::from_reader(&mut file).map_err(failed)?;
        if found > FORMAT {
            return Err(StateError::Newer { path, found });
        }
        // A list of bans is large, so neither its text nor `Versioned`'s copy of it is held.
        file.rewind()
            .map_err(serde_json::Error::io)
            .map_err(failed)?;
        serde_json::from_reader(file).map(Some).map_err(failed)
    }

    /// Empty if there is none, or if the folder is another user's: then this proxy cannot have
    /// stored one.
    pub fn read_or_default<T: DeserializeOwned + Default>(
        &self,
        name: &str,
    ) -> Result<T, StateError> {
        match self.read(name) {
            Err(StateError::Io { source, .. })
                if source.kind() == io::ErrorKind::PermissionDenied =>
            {
                Ok(T::default())
            }
            read => read.map(Option::unwrap_or_default),
        }
    }

    pub fn write<T: Serialize>(&self, name: &str, record: &T) -> Result<(), StateError> {
        let versioned = Versioned {
            format: FORMAT,
            record,
        };
        self.store(name, |path| {
            atomic::replace_with(path, 0o600, |file| {
                Ok(serde_json::to_writer_pretty(file, &versioned)?)
            })
        })
    }

    pub fn write_bytes(&self, name: &str, bytes: &[u8]) -> Result<(), StateError> {
        self.store(name, |path| atomic::replace(path, bytes, 0o600))
    }

    pub fn remove(&self, name: &str) -> Result<(), StateError> {
        let path = self.path(name);
        match fs::remove_file(&path) {
            Err(source) if path.exists() => Err(StateError::Io { path, source }),
            _ => Ok(()),
        }
    }

    /// Writes a record unless it exists. Of two processes that race, the first one's stays.
    pub fn write_once<T: Serialize>(&self, name: &str, record: &T) -> Result<(), StateError> {
        let bytes = &self.encode(name, record)?;
        self.store(name, |path| {
            let draft = path.with_extension(atomic::unique_suffix());
            let linked =
                atomic::write_new(&draft, bytes, 0o600).and_then(|()| fs::hard_link(&draft, path));
            let _ = fs::remove_file(&draft);
            match linked {
                Err(error) if error.kind() == io::ErrorKind::AlreadyExists => Ok(()),
                // Some shared folders have no hard links.
                Err(_) => atomic::replace(path, bytes, 0o600),
                Ok(()) => atomic::sync_folder(&self.0),
            }
        })
    }

    fn encode<T: Serialize>(&self, name: &str, record: &T) -> Result<Vec<u8>, StateError> {
        serde_json::to_vec_pretty(&Versioned {
            format: FORMAT,
            record,
        })
        .map_err(|error| StateError::Io {
            path: self.path(name),
            source: error.into(),
        })
    }

    fn store(
        &self,
        name: &str,
        put: impl FnOnce(&Path) -> io::Result<()>,
    ) -> Result<(), StateError> {
        let path = self.path(name);
        let folder = name.rsplit_once('/').map_or("", |(folder, _)| folder);
        self.subfolder(folder)
            .and_then(|_| put(&path))
            .map_err(|source| StateError::Io { path, source })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    struct Note {
        text: String,
    }

    #[test]
    fn the_first_writer_of_a_once_only_record_wins() {
        let folder = tempfile::tempdir().unwrap();
        let state = StateFolder::inside(folder.path());
        state
            .write_once(
                "a/note.json",
                &Note {
                    text: "first".into(),
                },
            )
            .unwrap();
        state
            .write_once(
                "a/note.json",
                &Note {
                    text: "second".into(),
                },
            )
            .unwrap();
        assert_eq!(
            state.read::<Note>("a/note.json").unwrap().unwrap().text,
            "first"
        );
    }

    #[test]
    fn a_newer_or_damaged_record_is_an_error_and_not_an_absence() {
        let folder = tempfile::tempdir().unwrap();
        let state = StateFolder::inside(folder.path());
        state.subfolder("").unwrap();
        fs::write(state.path("newer.json"), r#"{"format": 2, "other": 1}"#).unwrap();
        fs::write(state.path("cut.json"), r#"{"format": 1, "te"#).unwrap();
        assert!(matches!(
            state.read::<Note>("newer.json"),
            Err(StateError::Newer { found: 2, .. })
        ));
        assert!(matches!(
            state.read::<Note>("cut.json"),
            Err(StateError::Damaged { .. })
        ));
        assert!(matches!(state.read::<Note>("absent.json"), Ok(None)));
    }
}
