//! Copies files out of a container, through Docker's archive API.

use std::collections::BTreeSet;
use std::path::Path;

use crate::cli::migrate::nginx::files::Files;
use crate::discovery::{ArchiveError, ContainerDetails, Inspection};

#[derive(Debug, thiserror::Error)]
#[error("cannot read {path} of {container}: {cause}")]
pub struct FetchError {
    path: String,
    container: String,
    pub cause: Cause,
}

#[derive(Debug, thiserror::Error)]
pub enum Cause {
    #[error(transparent)]
    Docker(#[from] ArchiveError),
    #[error(transparent)]
    Archive(#[from] std::io::Error),
}

pub async fn fetch(
    inspection: &Inspection,
    details: &ContainerDetails,
    path: &Path,
    files: &mut Files,
) -> Result<(), FetchError> {
    let name = path.to_string_lossy();
    let mut unpack = async || {
        Ok(files.unpack(
            path,
            &inspection.archive(&details.container.id, &name).await?,
        )?)
    };
    unpack().await.map_err(|cause| FetchError {
        path: name.to_string(),
        container: details.container.name.clone(),
        cause,
    })
}

/// `None` for a file that is missing.
pub async fn read_through_links(
    inspection: &Inspection,
    details: &ContainerDetails,
    path: &Path,
) -> Result<Option<String>, FetchError> {
    let mut files = Files::default();
    let mut asked = BTreeSet::new();
    while asked.insert(files.resolve(path)) {
        match fetch(inspection, details, &files.resolve(path), &mut files).await {
            Err(FetchError {
                cause: Cause::Docker(ArchiveError::Missing),
                ..
            }) => return Ok(None),
            outcome => outcome?,
        }
    }
    Ok(files.text(path))
}

/// Empty if it cannot be read.
pub async fn read(inspection: &Inspection, details: &ContainerDetails, path: &Path) -> String {
    let mut files = Files::default();
    fetch(inspection, details, path, &mut files)
        .await
        .ok()
        .and_then(|()| files.text(path))
        .unwrap_or_default()
}
