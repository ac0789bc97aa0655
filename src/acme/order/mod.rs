//! Obtains one certificate. A first issue and a renewal are the same thing.

pub mod account;
mod binding;
mod chain;
mod diagnosis;
mod finalize;
mod key;
mod new_order;
mod polling;
pub mod reservation;
mod takeover;
mod validation;

use super::failure::Failure;
use super::job::Job;
use super::protocol::Reply;
use super::protocol::objects::Order;
use super::state::history::History;
use crate::certs::{Bundle, LocalCa, request_for};
use crate::model::{Authority, Challenge};
use account::Session;
use finalize::finalize;
use reservation::{Stage, Usage};
use validation::Validation;

/// `usage` is told what the order has cost at the CA, whatever its outcome.
pub async fn obtain(
    job: Job<'_>,
    history: &History,
    challenge: Challenge,
    usage: &mut Usage,
) -> Result<Bundle, Failure> {
    let key = key::for_order(job, history).await?;
    let key_pem = key.serialize_pem();
    job.report(format!("ordering from {}", job.spec.authority));
    let names = job.spec.names_to_order();
    let chain = match &job.spec.authority {
        Authority::Local => {
            let now = job.issuer.clock.now();
            let issue = job.issuer.with_store(move |store| {
                LocalCa::open(&store.state, now)?.issue(&names, &key, now)
            });
            issue.await.map_err(Failure::local)?
        }
        Authority::Acme { directory, .. } => {
            let request = request_for(&names).and_then(|params| params.serialize_request(&key));
            let request = request.map_err(Failure::local)?;
            let replaces = job
                .current
                .and_then(|current| new_order::replaced_id(current, history, directory));
            let order = async {
                let mut session = Session::open(job, directory).await?;
                let placed = new_order::place(job, &mut session, &names, replaces).await?;
                usage.stage = Stage::Placed;
                let chain = complete(job, &mut session, &placed, challenge, request.der(), usage);
                Box::pin(chain).await.map_err(Failure::after_ordering)
            };
            order
                .await
                .map_err(|failure: Failure| failure.with_names_mentioned(&names))?
        }
    };
    Bundle::new(&chain, key_pem)
        .map_err(|error| Failure::ca_bug(format!("what the CA sent {error}")))
}

/// Takes a placed order to its chain.
async fn complete(
    job: Job<'_>,
    session: &mut Session,
    placed: &Reply,
    challenge: Challenge,
    signing_request: &[u8],
    usage: &mut Usage,
) -> Result<String, Failure> {
    let url = placed.location()?;
    let order: Order = placed.json()?;
    let validation = Validation::new(job, session, usage, challenge);
    if let Err(failure) = validation.run(&order.authorizations).await {
        return Err(diagnosis::explain(job, challenge, failure).await);
    }
    job.report("validated; fetching the certificate");
    let order = finalize(job, session, &url, signing_request, usage).await?;
    match &order.certificate {
        Some(url) => chain::fetch(job, session, url).await,
        None => Err(Failure::ca_bug(
            "the CA's finished order has no certificate",
        )),
    }
}
