//! Takes a certificate over from Traefik, in the place of a first order.

use super::folder::FolderError;
use crate::acme::issuer::Issuer;
use crate::acme::services::traefik::resolvers_at;
use crate::acme::state::history::History;
use crate::certs::{Bundle, CertificateInfo, Store};
use crate::model::{Authority, CertificateSpec};

/// For a folder that is empty. Says whether it now has a certificate. One that lacks some of the
/// names is served until the order is through.
pub async fn from_traefik(
    issuer: &Issuer,
    spec: &CertificateSpec,
    history: &History,
) -> Result<bool, FolderError> {
    let files = issuer.folders.traefik_acme.clone();
    let is_first = history.issued.is_empty() && history.revoked.is_none();
    let (directory, is_staging) = match &spec.authority {
        Authority::Acme {
            directory, staging, ..
        } if is_first && !files.is_empty() => (directory.clone(), *staging),
        _ => return Ok(false),
    };
    let wanted = spec.clone();
    let now = issuer.clock.now();
    let take = move |store: &Store| {
        let resolvers = resolvers_at(&files, &directory);
        let all = resolvers
            .iter()
            .flat_map(|(path, one)| one.certificates().map(move |bundle| (path, bundle)));
        let served = |info: &CertificateInfo| {
            let names = wanted.names.iter();
            names.filter(|name| info.has_name(name)).count()
        };
        // Traefik keeps its certificates when it is given another CA.
        let fitting = all.filter(|(_, Bundle { info, .. })| {
            served(info) > 0 && info.is_valid_at(now) && (is_staging || !info.is_of_staging())
        });
        let (path, bundle) =
            fitting.max_by_key(|(_, Bundle { info, .. })| (served(info), info.not_after))?;
        Some(store.save(&wanted.folder(), &bundle).map(|()| path.clone()))
    };
    let saved = issuer.with_store(take).await.transpose();
    let Some(path) = saved.map_err(|error| FolderError::unwritable(issuer, error))? else {
        return Ok(false);
    };
    tracing::info!(
        "{}: took over the certificate in {}",
        spec.name_list(),
        path.display()
    );
    Ok(true)
}
