//! The answers to the ACME challenges that are pending.

use std::collections::HashMap;
use std::sync::Arc;

use arc_swap::ArcSwap;
use bytes::Bytes;
use rustls::crypto::aws_lc_rs::sign::any_supported_type;
use rustls::sign::CertifiedKey;

use super::{generate_key, request_for};
use crate::model::{CertificateName, KeyType};

#[derive(Default)]
pub struct Challenges {
    /// By HTTP-01 token, or by TLS-ALPN-01 server name. Two orders that share a name are given the
    /// same challenge, so each key has a list.
    pending: ArcSwap<HashMap<Vec<u8>, Vec<Arc<Answer>>>>,
}

enum Answer {
    Http(Bytes),
    TlsAlpn(Arc<CertifiedKey>),
}

/// The answer is served until this is dropped.
pub struct Offer {
    challenges: Arc<Challenges>,
    key: Vec<u8>,
    answer: Arc<Answer>,
}

impl Challenges {
    pub fn http_answer(&self, token: &[u8]) -> Option<Bytes> {
        if let Answer::Http(body) = &**self.pending.load().get(token)?.last()? { Some(body.clone()) } else { None }
    }

    pub fn alpn_answer(&self, server_name: &str) -> Option<Arc<CertifiedKey>> {
        if let Answer::TlsAlpn(key) = &**self.pending.load().get(server_name.as_bytes())?.last()? {
            Some(key.clone())
        } else {
            None
        }
    }

    pub fn offer_http(self: &Arc<Self>, token: &str, answer: &str) -> Offer {
        self.offer(token, Answer::Http(answer.to_owned().into()))
    }

    /// RFC 8737. `digest` is the SHA-256 of the key authorization.
    pub fn offer_alpn(self: &Arc<Self>, name: &CertificateName, digest: &[u8]) -> Result<Offer, rcgen::Error> {
        let (key, mut params) = (generate_key(KeyType::Ec256)?, request_for(std::slice::from_ref(name))?);
        params.custom_extensions.push(rcgen::CustomExtension::new_acme_identifier(digest));
        let signer = any_supported_type(&rustls::pki_types::PrivatePkcs8KeyDer::from(key.serialize_der()).into())
            .map_err(|_| rcgen::Error::CouldNotParseKeyPair)?;
        let certified = CertifiedKey::new(vec![params.self_signed(&key)?.into()], signer);
        // RFC 8738 section 6: an address is asked for by its reverse name.
        let server_name = name
            .host
            .ip()
            .map_or_else(|| name.to_string(), |ip| hickory_resolver::proto::rr::Name::from(ip).to_string());
        Ok(self.offer(server_name.trim_end_matches('.'), Answer::TlsAlpn(certified.into())))
    }

    fn offer(self: &Arc<Self>, key: &str, answer: Answer) -> Offer {
        let offer = Offer { challenges: self.clone(), key: key.into(), answer: answer.into() };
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
