//! The answers to the ACME challenges that are pending.

use std::collections::HashMap;
use std::sync::Arc;

use arc_swap::ArcSwap;
use bytes::Bytes;

#[derive(Default)]
pub struct Challenges {
    http: ArcSwap<HashMap<Vec<u8>, (Bytes, usize)>>,
}

/// The answer is served until this is dropped.
pub struct Offer {
    challenges: Arc<Challenges>,
    token: Vec<u8>,
}

impl Challenges {
    pub fn http_answer(&self, token: &[u8]) -> Option<Bytes> {
        self.http.load().get(token).map(|(answer, _)| answer.clone())
    }

    /// Two orders that share a name are given the same challenge, so offers are counted.
    pub fn offer_http(self: &Arc<Self>, token: &str, answer: &str) -> Offer {
        self.http.rcu(|pending| {
            let mut pending = HashMap::clone(pending);
            pending.entry(token.into()).or_insert_with(|| (answer.to_owned().into(), 0)).1 += 1;
            pending
        });
        Offer { challenges: self.clone(), token: token.into() }
    }
}

impl Drop for Offer {
    fn drop(&mut self) {
        self.challenges.http.rcu(|pending| {
            let mut pending = HashMap::clone(pending);
            pending.entry(self.token.clone()).and_modify(|(_, offers)| *offers -= 1);
            pending.retain(|_, (_, offers)| *offers > 0);
            pending
        });
    }
}
