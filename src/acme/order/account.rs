//! One account for each CA and e-mail address: our own, else one that is taken over, else a new
//! one.

use std::sync::Arc;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::reservation::{Reservation, Stage, Usage};
use super::{binding, takeover};
use crate::acme::failure::Failure;
use crate::acme::job::Job;
use crate::acme::protocol::{Account, AccountKey, Ca, Reply};
use crate::acme::state::accounts::account_id;
use crate::cluster::Document;
use crate::disk::StateError;

/// For another replica to register it.
const MAX_WAIT: std::time::Duration = std::time::Duration::from_secs(60);

#[derive(Serialize, Deserialize)]
struct StoredAccount {
    directory: String,
    email: Option<String>,
    url: String,
    /// PKCS#8 in Base64.
    key: String,
}

/// A CA, and our account there.
pub struct Session {
    pub ca: Ca,
    pub account: Account,
}

impl Session {
    pub async fn open(job: Job<'_>, directory: &str) -> Result<Self, Failure> {
        let mut ca = Ca::connect(&job.issuer.client, job.issuer.clock, directory).await?;
        let account = open(job, &mut ca, None).await?;
        Ok(Self { ca, account })
    }

    /// For when the CA no longer knows it.
    pub async fn replace_account(&mut self, job: Job<'_>) -> Result<(), Failure> {
        self.account = open(job, &mut self.ca, Some(&self.account.url)).await?;
        Ok(())
    }

    pub async fn get(&mut self, url: &str) -> Result<Reply, Failure> {
        self.ca.get(&self.account, url).await
    }

    pub async fn post(&mut self, url: &str, payload: &Value) -> Result<Reply, Failure> {
        self.ca.post(&self.account, url, payload).await
    }
}

/// `forgotten` is the address of an account that the CA no longer knows, and that is replaced.
async fn open(job: Job<'_>, ca: &mut Ca, forgotten: Option<&str>) -> Result<Account, Failure> {
    let issuer = job.issuer;
    let name = format!("accounts/{}.json", account_id(job.spec, &ca.url));
    let slot = issuer.accounts.slot(&name);
    let mut slot = slot.lock().await;
    if let Some(account) = slot
        .as_ref()
        .filter(|account| Some(account.url.as_str()) != forgotten)
    {
        return Ok(account.clone());
    }
    // An order that goes ahead without the store needs an account all the same.
    let documents = [Document::Record(name.clone().into())];
    let lease = issuer
        .links
        .cluster
        .acquire_lease(&documents, MAX_WAIT)
        .await;
    let work = load_or_create(job, ca, forgotten, name);
    let account = lease.unwrap_or_default().run(work).await?;
    Ok(slot.insert(account).clone())
}

async fn load_or_create(
    job: Job<'_>,
    ca: &mut Ca,
    forgotten: Option<&str>,
    name: String,
) -> Result<Account, Failure> {
    let to_read = name.clone();
    let read = job
        .issuer
        .with_store(move |store| store.state.read::<StoredAccount>(&to_read));
    let stored = match read.await {
        // Its key is lost either way, and a new account costs nothing.
        Err(error @ StateError::Damaged { .. }) => {
            tracing::warn!("{error}; a new account takes its place");
            None
        }
        other => other.map_err(Failure::local)?,
    };
    if let Some(record) = stored.filter(|record| Some(record.url.as_str()) != forgotten) {
        let pkcs8 = STANDARD.decode(record.key).map_err(Failure::local)?;
        let key = AccountKey::from_pkcs8(pkcs8).map_err(Failure::local)?;
        return Ok(Account {
            key: Arc::new(key),
            url: record.url,
        });
    }
    let taken_over = if forgotten.is_none() {
        takeover::find_account(job, ca).await?
    } else {
        None
    };
    let account = match taken_over {
        Some(found) => found,
        None => register(job, ca).await?,
    };
    let record = StoredAccount {
        directory: ca.url.clone(),
        email: job.spec.email.clone(),
        url: account.url.clone(),
        key: STANDARD.encode(&account.key.pkcs8),
    };
    job.issuer
        .with_store(move |store| store.state.write(&name, &record))
        .await
        .map_err(Failure::local)?;
    Ok(account)
}

async fn register(job: Job<'_>, ca: &mut Ca) -> Result<Account, Failure> {
    let key = AccountKey::generate().map_err(Failure::local)?;
    let contact = Vec::from_iter(
        job.spec
            .email
            .as_ref()
            .map(|email| format!("mailto:{email}")),
    );
    let mut request = json!({"contact": contact, "termsOfServiceAgreed": true});
    if let Some(binding) = binding::for_new_account(job, ca, &key).await? {
        request["externalAccountBinding"] = binding;
    }
    let reservation = Reservation::for_account(job).await?;
    let account = ca.new_account(key, &request).await?;
    let usage = Usage {
        stage: Stage::Placed,
        ..Usage::default()
    };
    reservation.commit(&usage).await;
    tracing::info!("registered an account at {}", ca.url);
    Ok(account)
}
