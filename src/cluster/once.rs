//! Work that only one replica may do, and whose result all may need.

use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::connection::{Connection, result_key};
use super::error::StoreError;
use super::replica::Replica;
use crate::disk::unique_suffix;

/// Longer than the work may take.
const LEASE_TTL: Duration = Duration::from_secs(30);
const POLL_EVERY: Duration = Duration::from_millis(25);

enum Claim {
    Ours,
    Done(Vec<u8>),
    /// Another replica is still at it.
    Busy,
}

/// Without the store each replica does it for itself. Work that gives `None` may be tried again.
pub async fn run(
    replica: &Replica,
    name: &str,
    keep_for: Duration,
    work: impl Future<Output = Option<Vec<u8>>>,
) -> Option<Vec<u8>> {
    let Ok(connection) = replica.connection() else {
        return work.await;
    };
    let holder = unique_suffix();
    let result = match claim(&connection, name, &holder).await {
        Ok(Claim::Busy) => return None,
        Ok(Claim::Done(result)) => Some(result),
        Ok(Claim::Ours) => {
            let result = work.await;
            if let Some(result) = &result {
                let _ = connection
                    .put_expiring(&result_key(name), result, keep_for)
                    .await;
            }
            result
        }
        Err(_) => return work.await,
    };
    // Otherwise it expires by itself.
    let _ = connection.release(name, &holder).await;
    result
}

async fn claim(connection: &Connection, name: &str, holder: &str) -> Result<Claim, StoreError> {
    let began = Instant::now();
    while began.elapsed() < LEASE_TTL {
        // In this order, because a holder stores its result before it lets go.
        let is_ours = connection.acquire(name, holder, LEASE_TTL).await?;
        let mut results = connection.expiring(&[result_key(name)]).await?;
        match results.pop().flatten() {
            Some(result) => return Ok(Claim::Done(result)),
            None if is_ours => return Ok(Claim::Ours),
            None => sleep(POLL_EVERY).await,
        }
    }
    Ok(Claim::Busy)
}
