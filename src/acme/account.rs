//! One account for each CA and e-mail address: our own, else the companion's, else a new one.

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, PoisonError};

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD_INDIFFERENT};
use http::header::CONTENT_TYPE;
use http::{Request, Uri};
use instant_acme::{Account, AccountBuilder, AccountCredentials, ExternalAccountKey, Key, NewAccount};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use rustls::pki_types::PrivatePkcs8KeyDer;
use serde::{Deserialize, Serialize};

use super::failure::{Cause, Failure};
use super::{Job, blocking};
use crate::certs::read_key;
use crate::cluster::Document;
use crate::model::{Authority, sha1_hex};

/// For another replica to register it.
const LONGEST_WAIT: std::time::Duration = std::time::Duration::from_secs(60);
const ZEROSSL_HOST: &str = "acme.zerossl.com";
const ZEROSSL_API: &str = "https://api.zerossl.com/acme";

#[derive(Serialize, Deserialize)]
struct Record {
    directory: String,
    email: Option<String>,
    url: String,
    /// PKCS#8 in Base64.
    key: String,
}

/// Each slot is locked while its account is being opened, so that orders that start together share it.
#[derive(Default)]
pub struct Accounts(Mutex<HashMap<String, Arc<tokio::sync::Mutex<Option<Account>>>>>);

/// `forgotten` is the address of an account that the CA no longer knows, and that is replaced.
pub async fn open(job: Job<'_>, directory: &str, forgotten: Option<&str>) -> Result<Account, Failure> {
    let (issuing, email) = (job.issuing, &job.spec.email);
    // With the binding in it, one container's account at a CA is never used for another customer's orders.
    let customer = job.spec.terms.binding.external.as_ref().map_or("", |(id, _)| id);
    let name = format!(
        "accounts/{}.json",
        sha1_hex(format!("{directory} {} {customer}", email.as_deref().unwrap_or_default().to_lowercase()))
    );
    let slot =
        issuing.accounts.0.lock().unwrap_or_else(PoisonError::into_inner).entry(name.clone()).or_default().clone();
    let mut slot = slot.lock().await;
    if let Some(account) = slot.as_ref().filter(|account| Some(account.id()) != forgotten) {
        return Ok(account.clone());
    }
    // An order that goes ahead without the store needs an account all the same.
    let turn = issuing.ties.cluster.take_turn(&[Document::Record(name.clone().into())], LONGEST_WAIT).await;
    let account = turn.unwrap_or_default().run(load_or_create(job, directory, forgotten, name)).await?;
    Ok(slot.insert(account).clone())
}

async fn load_or_create(
    job: Job<'_>,
    directory: &str,
    forgotten: Option<&str>,
    name: String,
) -> Result<Account, Failure> {
    let (issuing, email, to_read) = (job.issuing, &job.spec.email, name.clone());
    let stored = match issuing.with_store(move |store| store.state.read::<Record>(&to_read)).await {
        // Its key is lost either way, and a new account costs nothing.
        Err(error @ crate::disk::StateError::Damaged { .. }) => {
            tracing::warn!("{error}; a new account takes its place");
            None
        }
        other => other.map_err(Failure::local)?,
    };
    Ok(match stored {
        Some(record) if Some(record.url.as_str()) != forgotten => {
            builder(job)
                .from_parts(record.url, STANDARD.decode(record.key).map_err(Failure::local)?.into(), record.directory)
                .await?
        }
        _ => {
            let taken_over = if forgotten.is_none() { take_over(job, directory).await? } else { None };
            let (account, credentials) = match taken_over {
                Some(found) => found,
                None => register(job, directory).await?,
            };
            let record = Record {
                directory: directory.into(),
                email: email.clone(),
                url: account.id().into(),
                key: STANDARD.encode(credentials.private_key().secret_pkcs8_der()),
            };
            issuing.with_store(move |store| store.state.write(&name, &record)).await.map_err(Failure::local)?;
            account
        }
    })
}

fn builder(job: Job) -> AccountBuilder {
    Account::builder_with_http(Box::new(job.issuing.client.clone()))
}

async fn register(job: Job<'_>, directory: &str) -> Result<(Account, AccountCredentials), Failure> {
    let contact = job.spec.email.as_ref().map(|email| format!("mailto:{email}"));
    let request = NewAccount {
        contact: &Vec::from_iter(contact.as_deref()),
        terms_of_service_agreed: true,
        only_return_existing: false,
    };
    let binding = match &job.spec.terms.binding.external {
        Some((id, key)) => Some((id.clone(), key.reveal().to_owned())),
        None if directory.parse::<Uri>().is_ok_and(|uri| uri.host() == Some(ZEROSSL_HOST)) => {
            Some(zerossl_binding(job).await?)
        }
        None => None,
    };
    let binding = binding
        .map(|(id, key)| URL_SAFE_NO_PAD_INDIFFERENT.decode(key).map(|key| ExternalAccountKey::new(id, &key)))
        .transpose();
    let binding = binding.map_err(|_| {
        Failure::new(Cause::Refused, "the key for external account binding is not Base64", "check ACME_EAB_HMAC_KEY")
    })?;
    let created = builder(job).create(&request, directory.into(), binding.as_ref()).await?;
    tracing::info!("registered an account at {directory}");
    Ok(created)
}

/// ZeroSSL hands out a binding for an API key, or else for an e-mail address.
async fn zerossl_binding(job: Job<'_>) -> Result<(String, String), Failure> {
    let refused = |problem: String| {
        Failure::new(
            Cause::Refused,
            problem,
            "set ZEROSSL_API_KEY, or ACME_EAB_KID and ACME_EAB_HMAC_KEY, or an e-mail address",
        )
    };
    let encode = |text| utf8_percent_encode(text, NON_ALPHANUMERIC);
    let (url, form) = match (&job.spec.terms.binding.zerossl_api_key, &job.spec.email) {
        (Some(key), _) => (format!("{ZEROSSL_API}/eab-credentials?access_key={}", encode(key.reveal())), String::new()),
        (None, Some(email)) => (format!("{ZEROSSL_API}/eab-credentials-email"), format!("email={}", encode(email))),
        (None, None) => return Err(refused("ZeroSSL needs to know whose account this is".into())),
    };
    let response = job
        .issuing
        .client
        .send(Request::post(url).header(CONTENT_TYPE, "application/x-www-form-urlencoded"), form)
        .await;
    let response = response.map_err(|error| {
        Failure::new(
            Cause::Unreachable,
            format!("ZeroSSL's API cannot be reached ({error})"),
            "check the proxy's way out to the internet",
        )
    })?;
    let reply: serde_json::Value = serde_json::from_slice(response.body()).unwrap_or_default();
    let text = |key: &str| reply[key].as_str().map(str::to_owned);
    text("eab_kid").zip(text("eab_hmac_key")).ok_or_else(|| {
        refused(format!(
            "ZeroSSL gives no account binding ({})",
            reply["error"]["type"].as_str().unwrap_or("no reason")
        ))
    })
}

/// The companion's folder is only read, so going back to it stays possible.
async fn take_over(job: Job<'_>, directory: &str) -> Result<Option<(Account, AccountCredentials)>, Failure> {
    for path in companion_keys(job, directory) {
        let to_read = path.clone();
        let Ok(pem) = blocking(move || crate::disk::read_text(&to_read)).await else { continue };
        let Some((key, pkcs8)) = read_key(&pem)
            .map(|key| PrivatePkcs8KeyDer::from(key.serialize_der()))
            .and_then(|pkcs8| Some((Key::from_pkcs8_der(pkcs8.clone_key()).ok()?, pkcs8)))
        else {
            tracing::info!("{} is not a P-256 key, so a new account is registered", path.display());
            continue;
        };
        match builder(job).from_key((key, pkcs8.into()), directory.into()).await.map_err(Failure::from) {
            Ok(found) => {
                tracing::info!("took over the account in {}", path.display());
                return Ok(Some(found));
            }
            Err(failure) if failure.cause == Cause::Unreachable => return Err(failure),
            Err(_) => {}
        }
    }
    Ok(None)
}

fn companion_keys(job: Job, directory: &str) -> Vec<PathBuf> {
    let Some(uri) = directory.parse::<Uri>().ok().filter(|_| !directory.contains("..")) else { return Vec::new() };
    let (host, path) = (uri.host().unwrap_or_default(), uri.path().trim_matches('/'));
    let homes = match (&job.spec.authority, job.spec.email.as_deref()) {
        (Authority::Acme { staging: true, .. }, _) => vec!["staging"],
        // The companion files the account of `DEFAULT_EMAIL` under `default`.
        (_, Some(email)) if job.issuing.config.email.as_ref().is_some_and(|default| default.0 == email) => {
            vec![email, "default"]
        }
        (_, email) => vec![email.unwrap_or("default")],
    };
    homes
        .into_iter()
        .flat_map(|home| {
            [path, ""].map(|path| job.issuing.acmesh.join(home).join("ca").join(host).join(path).join("account.key"))
        })
        .collect()
}
