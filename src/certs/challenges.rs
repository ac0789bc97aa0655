//! The answers to the ACME challenges that are pending.

use std::collections::HashMap;
use std::sync::Arc;

use arc_swap::ArcSwap;
use rustls::crypto::aws_lc_rs::sign::any_supported_type;
use rustls::pki_types::PrivatePkcs8KeyDer;
use rustls::sign::CertifiedKey;
use serde::{Deserialize, Serialize};
use tokio::sync::{mpsc, oneshot};

use super::keys::{generate_key, request_for};
use crate::model::{CertificateName, KeyType};

/// Before the token of an HTTP-01 challenge.
pub const CHALLENGE_PATH: &str = "/.well-known/acme-challenge/";

/// A host name is no longer, and nor is any CA's token.
const MAX_KEY: usize = 253;

#[derive(Default)]
pub struct Challenges {
    /// By HTTP-01 token, or by TLS-ALPN-01 server name. Two orders that share a name are given the
    /// same challenge, so each key has a list.
    pending: ArcSwap<HashMap<String, Vec<Arc<Answer>>>>,
    other_replicas: Option<mpsc::Sender<Question>>,
}

/// A key, and who waits for its answer.
pub type Question = (String, oneshot::Sender<Answer>);

#[derive(Clone, Serialize, Deserialize)]
pub enum Answer {
    Http(String),
    TlsAlpn { certificate: Vec<u8>, key: Vec<u8> },
}

/// The answer is served until this is dropped.
pub struct Offer {
    challenges: Arc<Challenges>,
    pub key: String,
    pub answer: Arc<Answer>,
}

impl Challenges {
    pub fn new(other_replicas: Option<mpsc::Sender<Question>>) -> Self {
        Self {
            other_replicas,
            ..Self::default()
        }
    }

    pub async fn http_answer(&self, token: &[u8]) -> Option<String> {
        if let Answer::Http(body) = self.find(str::from_utf8(token).ok()?).await? {
            Some(body)
        } else {
            None
        }
    }

    pub async fn alpn_answer(&self, server_name: &str) -> Option<CertifiedKey> {
        let Answer::TlsAlpn { certificate, key } = self.find(server_name).await? else {
            return None;
        };
        let signer = any_supported_type(&PrivatePkcs8KeyDer::from(key).into()).ok()?;
        Some(CertifiedKey::new(vec![certificate.into()], signer))
    }

    async fn find(&self, key: &str) -> Option<Answer> {
        if let Some(own) = self
            .pending
            .load()
            .get(key)
            .and_then(|answers| answers.last())
        {
            return Some(Answer::clone(own));
        }
        let (asker, answer) = oneshot::channel();
        self.other_replicas
            .as_ref()
            .filter(|_| key.len() <= MAX_KEY)?
            .try_send((key.into(), asker))
            .ok()?;
        answer.await.ok()
    }

    pub fn offer_http(self: &Arc<Self>, token: &str, answer: &str) -> Offer {
        self.offer(token, Answer::Http(answer.into()))
    }

    /// RFC 8737. `digest` is the SHA-256 of the key authorization.
    pub fn offer_alpn(
        self: &Arc<Self>,
        name: &CertificateName,
        digest: &[u8],
    ) -> Result<Offer, rcgen::Error> {
        let key = generate_key(KeyType::Ec256)?;
        let mut params = request_for(std::slice::from_ref(name))?;
        params
            .custom_extensions
            .push(rcgen::CustomExtension::new_acme_identifier(digest));
        let answer = Answer::TlsAlpn {
            certificate: params.self_signed(&key)?.der().to_vec(),
            key: key.serialize_der(),
        };
        // RFC 8738 section 6: an address is asked for by its reverse name.
        let server_name = name.host.ip().map_or_else(
            || name.to_string(),
            |ip| hickory_resolver::proto::rr::Name::from(ip).to_string(),
        );
        Ok(self.offer(server_name.trim_end_matches('.'), answer))
    }

    fn offer(self: &Arc<Self>, key: &str, answer: Answer) -> Offer {
        let offer = Offer {
            challenges: self.clone(),
            key: key.into(),
            answer: answer.into(),
        };
        offer.edit(|answers| answers.push(offer.answer.clone()));
        offer
    }
}

impl Offer {
    fn edit(&self, change: impl Fn(&mut Vec<Arc<Answer>>)) {
        self.challenges.pending.rcu(|pending| {
            let mut pending = HashMap::clone(pending);
            change(pending.entry(self.key.clone()).or_default());
            pending.retain(|_, answers| !answers.is_empty());
            pending
        });
    }
}

impl Drop for Offer {
    fn drop(&mut self) {
        self.edit(|answers| answers.retain(|answer| !Arc::ptr_eq(answer, &self.answer)));
    }
}
