//! Bearer tokens. Checking a signature costs several requests' worth, so the verdict is kept.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use jiff::Timestamp;

use super::key::digest;
use super::provider::{Bearer, Provider, TokenError};
use crate::lock::lock;
use crate::recent::Recent;

const MAX_KEPT: usize = 2048;
/// So that a key that the provider has withdrawn soon stops counting.
const KEEP_FOR: Duration = Duration::from_secs(60);

pub struct BearerTokens {
    provider: Arc<Provider>,
    verified: Mutex<Recent<String, Bearer>>,
}

impl BearerTokens {
    pub fn new(provider: Arc<Provider>) -> Self {
        Self {
            provider,
            verified: Mutex::new(Recent::new(MAX_KEPT)),
        }
    }

    pub async fn verify(&self, token: &str, now: Timestamp) -> Result<Bearer, TokenError> {
        let digest = digest(&[token.as_bytes()]);
        if let Some((bearer, _)) = lock(&self.verified).get(&digest, now) {
            return Ok(bearer.clone());
        }
        let bearer = self.provider.verify_bearer(token).await?;
        let end = bearer.expiry.min(now + KEEP_FOR);
        lock(&self.verified).insert(digest, bearer.clone(), end);
        Ok(bearer)
    }
}
