//! One account for each CA and e-mail address, kept in the state folder.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use instant_acme::{Account, NewAccount};
use serde::{Deserialize, Serialize};

use super::blocking;
use super::client::Client;
use super::failure::Failure;
use crate::disk::StateFolder;
use crate::model::sha1_hex;

#[derive(Serialize, Deserialize)]
struct Record {
    directory: String,
    email: Option<String>,
    url: String,
    /// PKCS#8 in Base64.
    key: String,
}

/// Locked while the account is being opened, so that orders that start together share it.
type Slot = Arc<tokio::sync::Mutex<Option<Account>>>;

pub struct Accounts {
    client: Client,
    state: StateFolder,
    slots: Mutex<HashMap<String, Slot>>,
}

impl Accounts {
    pub fn new(client: Client, state: StateFolder) -> Self {
        Self { client, state, slots: Mutex::default() }
    }

    /// `forgotten` is the address of an account that the CA no longer knows, and that is replaced.
    pub async fn get(&self, directory: &str, email: Option<&str>, forgotten: Option<&str>) -> Result<Account, Failure> {
        let name =
            format!("accounts/{}.json", sha1_hex(format!("{directory} {}", email.unwrap_or_default().to_lowercase())));
        let slot = self.slots.lock().unwrap_or_else(PoisonError::into_inner).entry(name.clone()).or_default().clone();
        let mut slot = slot.lock().await;
        if let Some(account) = slot.as_ref().filter(|account| Some(account.id()) != forgotten) {
            return Ok(account.clone());
        }
        let (state, to_read) = (self.state.clone(), name.clone());
        let builder = Account::builder_with_http(Box::new(self.client.clone()));
        let account = match blocking(move || state.read::<Record>(&to_read)).await.map_err(Failure::local)? {
            Some(record) if Some(record.url.as_str()) != forgotten => {
                builder
                    .from_parts(
                        record.url,
                        STANDARD.decode(record.key).map_err(Failure::local)?.into(),
                        record.directory,
                    )
                    .await?
            }
            _ => {
                let contact = email.map(|email| format!("mailto:{email}"));
                let request = NewAccount {
                    contact: &Vec::from_iter(contact.as_deref()),
                    terms_of_service_agreed: true,
                    only_return_existing: false,
                };
                let (account, credentials) = builder.create(&request, directory.into(), None).await?;
                let key = STANDARD.encode(credentials.private_key().secret_pkcs8_der());
                let (state, record) = (
                    self.state.clone(),
                    Record { directory: directory.into(), email: email.map(Into::into), url: account.id().into(), key },
                );
                blocking(move || state.write(&name, &record)).await.map_err(Failure::local)?;
                tracing::info!("registered an account at {directory}");
                account
            }
        };
        Ok(slot.insert(account).clone())
    }
}
