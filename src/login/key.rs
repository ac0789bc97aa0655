//! The key that cookies and the `state` of a login are encrypted with.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::cipher::Cipher;
use crate::config::{OidcConfig, StoreConfig};
use crate::disk::{StateError, StateFolder};
use crate::model::{Diagnostic, Secret};

const RECORD: &str = "login-key.json";

#[derive(Serialize, Deserialize)]
struct StoredKey {
    key: String,
}

pub struct Key(Cipher);

impl Key {
    /// With a problem, it is one that lasts only as long as the process.
    pub fn open(
        config: &OidcConfig,
        store: Option<&StoreConfig>,
        folder: &StateFolder,
    ) -> (Self, Option<Diagnostic>) {
        let given = config.cookie_key.as_ref().or(store.map(|store| &store.key));
        let secret = given.cloned().map_or_else(|| stored(folder), Ok);
        let problem = secret.as_ref().err().map(|error| {
            Diagnostic::warning(
                "login",
                format!("sessions end at each restart, because their key cannot be kept ({error})"),
                "make the certificates volume writable and delete a damaged file, or set \
                 GANGPLANK_OIDC_COOKIE_KEY",
            )
        });
        let secret = secret.unwrap_or_else(|_| Secret::new(random_text()));
        // Another provider's users are other people.
        let issuer = config.issuer.trim_end_matches('/');
        let purpose = format!("gangplank login 1 {issuer} {}", config.client_id);
        (Self(Cipher::new(&secret, &purpose)), problem)
    }

    /// The result is fit for a cookie and for a URL.
    pub fn seal(&self, context: &str, value: &impl Serialize) -> String {
        let plain = serde_json::to_vec(value).unwrap_or_default();
        URL_SAFE_NO_PAD.encode(self.0.encrypt(context, &plain))
    }

    pub fn unseal<T: DeserializeOwned>(&self, context: &str, sealed: &[u8]) -> Option<T> {
        let encrypted = URL_SAFE_NO_PAD.decode(sealed).ok()?;
        serde_json::from_slice(&self.0.decrypt(context, &encrypted)?).ok()
    }
}

fn stored(folder: &StateFolder) -> Result<Secret, StateError> {
    if let Some(StoredKey { key }) = folder.read(RECORD)? {
        return Ok(Secret::new(key));
    }
    let created = StoredKey { key: random_text() };
    folder.write_once(RECORD, &created)?;
    Ok(Secret::new(folder.read(RECORD)?.unwrap_or(created).key))
}

/// 256 bits that nobody can guess.
pub fn random_text() -> String {
    let mut bytes = [0; 32];
    aws_lc_rs::rand::fill(&mut bytes).expect("the system has random numbers");
    URL_SAFE_NO_PAD.encode(bytes)
}

/// It tells nothing of its parts, and is fit for a URL.
pub fn digest(parts: &[&[u8]]) -> String {
    let mut hash = aws_lc_rs::digest::Context::new(&aws_lc_rs::digest::SHA256);
    for part in parts {
        hash.update(&(part.len() as u64).to_be_bytes());
        hash.update(part);
    }
    URL_SAFE_NO_PAD.encode(hash.finish())
}
