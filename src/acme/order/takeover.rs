//! Finds the account that acme-companion, certbot or Traefik has at a CA. Its rate-limit exemptions
//! and the CAA records that name it then still hold. Their files are only read, so going back to
//! them stays possible.

use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use http::Uri;
use serde_json::json;

use crate::acme::failure::Failure;
use crate::acme::job::Job;
use crate::acme::protocol::{Account, AccountKey, Ca, UnusableKey};
use crate::acme::services::blocking;
use crate::acme::services::traefik::resolvers_at;
use crate::disk;
use crate::model::Authority;

#[derive(Debug, thiserror::Error)]
enum KeyFileError {
    #[error("it cannot be read ({0})")]
    Unreadable(io::Error),
    #[error(transparent)]
    Unusable(#[from] UnusableKey),
}

pub async fn find_account(job: Job<'_>, ca: &mut Ca) -> Result<Option<Account>, Failure> {
    let Some(uri) = ca
        .url
        .parse::<Uri>()
        .ok()
        .filter(|_| !ca.url.contains(".."))
    else {
        return Ok(None);
    };
    let mut paths = companion_keys(job, &uri);
    // Those of certbot and Traefik are the operator's, and not a container's own customer account.
    let is_operators = job.issuer.config.is_operators(&job.spec.options.binding);
    if is_operators {
        let accounts = job.issuer.folders.certbot.join("accounts");
        paths.extend(blocking::run(move || certbot_keys(&accounts, &uri)).await);
    }
    let read = |path: PathBuf| (read_key(&path), path);
    let mut keys: Vec<_> = blocking::run(move || paths.into_iter().map(read).collect()).await;
    if is_operators {
        keys.extend(traefik_keys(job, &ca.url).await);
    }
    for (key, path) in keys {
        let key = match key {
            Ok(Some(key)) => key,
            Ok(None) => continue,
            Err(problem) => {
                tracing::warn!(
                    "the account in {} is not taken over: {problem}",
                    path.display()
                );
                continue;
            }
        };
        match ca
            .new_account(key, &json!({"onlyReturnExisting": true}))
            .await
        {
            Ok(account) => {
                tracing::info!("took over the account in {}", path.display());
                return Ok(Some(account));
            }
            // A new account would take its place for good.
            Err(failure) if failure.is_transient() => return Err(failure),
            Err(failure) => tracing::warn!(
                "the account in {} is not taken over: {}",
                path.display(),
                failure.problem
            ),
        }
    }
    Ok(None)
}

/// `None` where there is no such file.
type FoundKey = Result<Option<AccountKey>, KeyFileError>;

/// A container with an e-mail address of its own gets only the account that has it.
async fn traefik_keys(job: Job<'_>, directory: &str) -> Vec<(FoundKey, PathBuf)> {
    let files = job.issuer.folders.traefik_acme.clone();
    let directory = directory.to_owned();
    let mut resolvers = blocking::run(move || resolvers_at(&files, &directory)).await;
    let email = job.spec.email.as_deref();
    let is_default = email
        == job
            .issuer
            .config
            .email
            .as_ref()
            .map(|email| email.0.as_str());
    resolvers.retain(|(_, resolver)| is_default || resolver.email() == email);
    resolvers.sort_by_key(|(_, resolver)| resolver.email() != email);
    let key = |pem: String| AccountKey::from_pem(&pem).map_err(KeyFileError::from);
    let found = resolvers.into_iter();
    found
        .map(|(path, resolver)| (resolver.account_key().map(key).transpose(), path))
        .collect()
}

fn read_key(path: &Path) -> FoundKey {
    let text = match disk::read_text(path) {
        Ok(text) => text,
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
        Err(error) => return Err(KeyFileError::Unreadable(error)),
    };
    let is_json = text.trim_start().starts_with('{');
    let key = if is_json {
        AccountKey::from_private_jwk(&text)
    } else {
        AccountKey::from_pem(&text)
    };
    Ok(Some(key?))
}

fn companion_keys(job: Job, uri: &Uri) -> Vec<PathBuf> {
    let default_email = job.issuer.config.email.as_ref();
    let homes = match (&job.spec.authority, job.spec.email.as_deref()) {
        (Authority::Acme { staging: true, .. }, _) => vec!["staging"],
        // The companion has filed the account of `DEFAULT_EMAIL` under either.
        (_, Some(email)) if default_email.is_some_and(|default| default.0 == email) => {
            vec![email, "default"]
        }
        (_, email) => vec![email.unwrap_or("default")],
    };
    let host = uri.host().unwrap_or_default();
    let of_ca = homes
        .into_iter()
        .map(|home| job.issuer.folders.acmesh.join(home).join("ca").join(host));
    // acme.sh 2 had no folder for the path.
    let paths = [uri.path().trim_matches('/'), ""];
    of_ca
        .flat_map(|folder| paths.map(|path| folder.join(path).join("account.key")))
        .collect()
}

fn certbot_keys(accounts: &Path, uri: &Uri) -> Vec<PathBuf> {
    let server = uri.authority().map_or("", |authority| authority.as_str());
    let folder = accounts.join(server).join(uri.path().trim_matches('/'));
    let mut ids = disk::list(&folder).unwrap_or_else(|error| {
        tracing::warn!(
            "no account in {} is taken over: it cannot be read ({error})",
            folder.display()
        );
        Vec::new()
    });
    ids.sort();
    ids.iter()
        .map(|id| folder.join(id).join("private_key.json"))
        .collect()
}
