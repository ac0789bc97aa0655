//! Lets any replica answer a challenge that another has been set.

use std::convert::Infallible;
use std::time::Duration;

use tokio::sync::mpsc;

use super::connection::challenge_key;
use super::replica::Replica;
use crate::certs::{Offer, Question};

/// Longer than a validation may take.
const TTL: Duration = Duration::from_secs(360);
const MAX_BATCH: usize = 256;

/// Without the store the order still has a chance, because the CA may happen on this replica.
pub async fn publish(replica: &Replica, offer: &Offer) {
    let answer = serde_json::to_vec(&*offer.answer).unwrap_or_default();
    let put = async {
        replica
            .connection()?
            .put_expiring(&challenge_key(&offer.key), &answer, TTL)
            .await
    };
    if let Err(error) = put.await {
        tracing::warn!("only this replica can answer a challenge, because the store {error}");
    }
}

/// Anybody can cause a lookup, so the store gets one command at a time, for all that have gathered.
pub async fn answer_lookups(
    replica: &Replica,
    mut questions: mpsc::Receiver<Question>,
) -> Infallible {
    let mut batch = Vec::new();
    while questions.recv_many(&mut batch, MAX_BATCH).await > 0 {
        let keys: Vec<_> = batch.iter().map(|(key, _)| challenge_key(key)).collect();
        let lookup = async { replica.connection()?.expiring(&keys).await };
        let answers = lookup.await.unwrap_or_default();
        for ((_, asker), answer) in batch.drain(..).zip(answers) {
            if let Some(answer) = answer.and_then(|answer| serde_json::from_slice(&answer).ok()) {
                let _ = asker.send(answer);
            }
        }
    }
    std::future::pending().await
}
