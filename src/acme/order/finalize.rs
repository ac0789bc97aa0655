//! Has the CA issue the certificate of an order whose names are validated.

use serde_json::json;

use super::account::Session;
use super::polling::{self, Polling};
use super::reservation::{Stage, Usage};
use crate::acme::failure::{Cause, Failure};
use crate::acme::job::Job;
use crate::acme::protocol::encode;
use crate::acme::protocol::objects::{Order, Status};

const MAX_FINALIZATIONS: usize = 3;

/// Asks for the certificate once the order is ready, and waits until it is valid. A transient
/// outage is waited out, because the CA may already count the certificate against our limits.
pub async fn finalize(
    job: Job<'_>,
    session: &mut Session,
    url: &str,
    signing_request: &[u8],
    usage: &mut Usage,
) -> Result<Order, Failure> {
    let polling = Polling::start(job.issuer.clock);
    let mut finalizations = 0..MAX_FINALIZATIONS;
    let mut reply = session.get(url).await;
    loop {
        let retry_after = match &reply {
            Ok(found) => match found.json::<Order>()? {
                order if order.status == Status::Valid => return Ok(order),
                order if order.status == Status::Invalid => return Err(why_invalid(&order)),
                order if order.status == Status::Ready => {
                    finalizations
                        .next()
                        .ok_or_else(|| Failure::unfinished(None))?;
                    reply = session
                        .post(&order.finalize, &json!({"csr": encode(signing_request)}))
                        .await;
                    match &reply {
                        Err(failure) if failure.cause == Cause::Refused => {
                            return Err(failure.clone());
                        }
                        // Also where the reply is lost. The order then says whether the request has
                        // arrived.
                        _ => usage.stage = Stage::Finalized,
                    }
                    continue;
                }
                _ => found.retry_after,
            },
            Err(failure) if failure.is_transient() => failure.retry_after,
            Err(failure) => return Err(failure.clone()),
        };
        let timeout = if usage.stage == Stage::Finalized {
            polling::LONG_TIMEOUT
        } else {
            polling::timeout(retry_after)
        };
        polling.wait(retry_after, timeout).await?;
        reply = session.get(url).await;
    }
}

fn why_invalid(order: &Order) -> Failure {
    let unexplained = || {
        Failure::refused(
            "the CA found the order invalid",
            "check the names' DNS records",
        )
    };
    order.error.as_ref().map_or_else(unexplained, Failure::from)
}
