//! A certificate's folder: what it holds, the hosts' links to it, and whether it can be written.

use std::io;
use std::path::PathBuf;

use super::history_file::HistoryFile;
use super::schedule;
use crate::acme::issuer::Issuer;
use crate::acme::state::history::History;
use crate::acme::state::stored::StoredCertificate;
use crate::certs::FolderContents;
use crate::disk::StateError;
use crate::model::{CertificateSpec, Diagnostic};

/// What keeps any certificate from being ordered into a folder.
#[derive(Debug, thiserror::Error)]
pub enum FolderError {
    #[error("no certificate is ordered, because {0} is your own and is never overwritten")]
    UsersOwn(PathBuf),
    #[error("no certificate is ordered, because {root} cannot be read ({source})")]
    Unreadable { root: PathBuf, source: io::Error },
    #[error("no certificate is ordered, because {root} cannot be written ({source})")]
    Unwritable { root: PathBuf, source: io::Error },
    #[error(transparent)]
    NewerHistory(StateError),
}

impl FolderError {
    pub fn fix(&self) -> &'static str {
        match self {
            Self::UsersOwn(_) => "delete it to have one issued, or remove LETSENCRYPT_HOST",
            Self::Unreadable { .. } | Self::Unwritable { .. } => {
                "mount the certificates volume without :ro, owned by the proxy's user and with \
                 free space"
            }
            Self::NewerHistory(_) => "run the newer version again",
        }
    }

    pub fn diagnostic(&self, spec: &CertificateSpec) -> Diagnostic {
        match self {
            Self::UsersOwn(_) => {
                Diagnostic::warning(spec.name_list(), self.to_string(), self.fix())
            }
            _ => Diagnostic::error(spec.name_list(), self.to_string(), self.fix()),
        }
    }

    fn unreadable(issuer: &Issuer, source: io::Error) -> Self {
        let root = issuer.store.root().into();
        Self::Unreadable { root, source }
    }

    pub fn unwritable(issuer: &Issuer, source: io::Error) -> Self {
        let root = issuer.store.root().into();
        Self::Unwritable { root, source }
    }
}

/// Finds what the folder holds, and makes the hosts' links point at it.
pub async fn inspect(
    issuer: &Issuer,
    spec: &CertificateSpec,
    history: &mut HistoryFile,
) -> Result<Option<StoredCertificate>, FolderError> {
    history
        .load(issuer)
        .await
        .map_err(FolderError::NewerHistory)?;
    let wanted = spec.clone();
    let contents = issuer
        .with_store(move |store| store.contents_for(&wanted))
        .await;
    let stored = match contents.map_err(|error| FolderError::unreadable(issuer, error))? {
        FolderContents::Nothing => return Ok(None),
        FolderContents::UsersOwn(path) => return Err(FolderError::UsersOwn(path)),
        FolderContents::Managed { folder, info } => StoredCertificate { folder, info },
    };
    link(issuer, spec, &stored).await?;
    withdraw_revoked(issuer, history).await;
    history.inherit(issuer, &stored).await;
    Ok(Some(stored))
}

pub async fn link(
    issuer: &Issuer,
    spec: &CertificateSpec,
    stored: &StoredCertificate,
) -> Result<(), FolderError> {
    let spec = spec.clone();
    let StoredCertificate { folder, info } = stored.clone();
    let is_due = issuer.clock.now() > schedule::usual_renewal(&info);
    let link = issuer.with_store(move |store| store.link(&spec, &folder, &info, is_due));
    let has_changed = link
        .await
        .map_err(|error| FolderError::unwritable(issuer, error))?;
    if has_changed {
        issuer.request_rescan();
    }
    Ok(())
}

/// A certificate that has been revoked must not go on serving the names that its successor lacks.
pub async fn withdraw_revoked(issuer: &Issuer, history: &History) {
    let Some(revoked) = history.revoked.clone() else {
        return;
    };
    let remove =
        issuer.with_store(move |store| store.remove_retired(|info| info.fingerprint == revoked));
    if remove.await {
        issuer.request_rescan();
    }
}

pub async fn prove_writable(issuer: &Issuer, spec: &CertificateSpec) -> Result<(), FolderError> {
    let folder = spec.folder();
    let probe = issuer.with_store(move |store| store.prove_writable(&folder));
    probe
        .await
        .map_err(|error| FolderError::unwritable(issuer, error))
}

pub async fn set_ownership(
    issuer: &Issuer,
    spec: &CertificateSpec,
    stored: &StoredCertificate,
) -> Result<(), Diagnostic> {
    let folder = issuer.store.root().join(&stored.folder);
    let set = issuer.with_store(move |store| store.set_ownership(&folder));
    set.await.map_err(|error| {
        Diagnostic::warning(
            spec.name_list(),
            format!("the owner or mode of its files cannot be set ({error})"),
            "run the proxy as root with CHOWN, or remove FILES_UID and FILES_GID",
        )
    })
}
