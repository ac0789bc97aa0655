//! Traefik's `acme.json`: the account and the certificates of each of its resolvers.

use std::collections::BTreeMap;
use std::io;
use std::path::Path;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use http::Uri;
use serde::Deserialize;

use super::saving::Bundle;
use crate::disk;

#[derive(Debug, thiserror::Error)]
pub enum AcmeJsonError {
    #[error("cannot be read ({0})")]
    Unreadable(#[from] io::Error),
    /// The parser's own message may quote a key.
    #[error("is no acme.json of Traefik 2 or 3 (line {0})")]
    Invalid(usize),
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase", deny_unknown_fields)]
pub struct Resolver {
    account: Option<Account>,
    certificates: Option<Vec<Stored>>,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct Account {
    email: Option<String>,
    registration: Option<Registration>,
    /// DER in Base64.
    private_key: String,
}

#[derive(Deserialize)]
struct Registration {
    uri: String,
}

/// Each is PEM in Base64.
#[derive(Deserialize)]
struct Stored {
    certificate: String,
    key: String,
}

impl Resolver {
    /// The file is empty until Traefik has registered.
    pub fn read_all(path: &Path) -> Result<Vec<Self>, AcmeJsonError> {
        let text = disk::read_text(path)?;
        if text.trim().is_empty() {
            return Ok(Vec::new());
        }
        let by_name: BTreeMap<String, Self> =
            serde_json::from_str(&text).map_err(|error| AcmeJsonError::Invalid(error.line()))?;
        Ok(by_name.into_values().collect())
    }

    /// Whether its account is at that CA.
    pub fn is_at(&self, directory: &str) -> bool {
        let server = |url: &str| url.parse::<Uri>().ok()?.into_parts().authority;
        let registration = self
            .account
            .as_ref()
            .and_then(|account| account.registration.as_ref());
        let own = registration.and_then(|registration| server(&registration.uri));
        own.is_some() && own == server(directory)
    }

    pub fn email(&self) -> Option<&str> {
        self.account.as_ref()?.email.as_deref()
    }

    /// As PEM.
    pub fn account_key(&self) -> Option<String> {
        let key = &self.account.as_ref()?.private_key;
        Some(format!(
            "-----BEGIN RSA PRIVATE KEY-----\n{key}\n-----END RSA PRIVATE KEY-----\n"
        ))
    }

    /// Those whose keys fit.
    pub fn certificates(&self) -> impl Iterator<Item = Bundle> {
        let text = |encoded: &str| String::from_utf8(STANDARD.decode(encoded).ok()?).ok();
        let stored = self.certificates.iter().flatten();
        stored.filter_map(move |one| Bundle::new(&text(&one.certificate)?, text(&one.key)?).ok())
    }
}
