//! Keeps every wanted certificate valid: when to order, and the order itself.

mod account;
mod client;
mod clock;
mod failure;
mod keeper;
mod order;
mod schedule;
#[cfg(test)]
mod tests;

use std::collections::HashMap;
use std::sync::Arc;

use tokio::sync::{Notify, Semaphore, watch};
use tokio::task::JoinHandle;

use account::Accounts;
use clock::Clock;

use crate::certs::{Challenges, Store};
use crate::config::ProxyConfig;
use crate::dns::Resolver;
use crate::model::{CertificateSpec, Diagnostic};
use crate::observe::Board;

const PARALLEL_ORDERS: usize = 16;

/// What the keepers of all certificates share.
pub struct Issuing {
    store: Store,
    accounts: Accounts,
    challenges: Arc<Challenges>,
    board: Arc<Board>,
    /// Told when files have changed, so that they are served without waiting for the next scan.
    stored: Arc<Notify>,
    clock: Clock,
    /// Orders that have failed before queue apart, so that they never delay the others.
    first_tries: Semaphore,
    retries: Semaphore,
}

impl Issuing {
    pub fn new(
        config: &ProxyConfig,
        store: Store,
        challenges: Arc<Challenges>,
        board: Arc<Board>,
        stored: Arc<Notify>,
    ) -> Result<Self, Diagnostic> {
        Ok(Self {
            accounts: Accounts::new(
                client::Client::new(&config.acme, Resolver::new(&config.resolvers))?,
                store.state.clone(),
            ),
            store,
            challenges,
            board,
            stored,
            clock: Clock::System,
            first_tries: Semaphore::new(PARALLEL_ORDERS),
            retries: Semaphore::new(PARALLEL_ORDERS / 4),
        })
    }
}

struct Running {
    spec: Option<watch::Sender<CertificateSpec>>,
    task: JoinHandle<()>,
}

/// Runs one keeper for each wanted certificate.
pub async fn keep_certificates(issuing: Issuing, mut wanted: watch::Receiver<Vec<CertificateSpec>>) {
    let issuing = Arc::new(issuing);
    let mut keepers: HashMap<String, Running> = HashMap::new();
    while wanted.changed().await.is_ok() {
        let specs: HashMap<_, _> =
            wanted.borrow_and_update().iter().map(|spec| (spec.folder(), spec.clone())).collect();
        keepers.retain(|folder, keeper| {
            // A keeper whose sender is gone finishes its order and ends.
            keeper.spec.take_if(|_| !specs.contains_key(folder));
            !keeper.task.is_finished()
        });
        for (folder, spec) in specs {
            if let Some(sender) = keepers.get(&folder).and_then(|keeper| keeper.spec.as_ref()) {
                sender.send_if_modified(|current| std::mem::replace(current, spec.clone()) != spec);
                continue;
            }
            let (sender, receiver) = watch::channel(spec);
            let (predecessor, issuing) = (keepers.remove(&folder), issuing.clone());
            let task = tokio::spawn(async move {
                if let Some(predecessor) = predecessor {
                    let _ = predecessor.task.await;
                }
                keeper::keep(issuing, receiver).await;
            });
            keepers.insert(folder, Running { spec: Some(sender), task });
        }
    }
}

/// Runs file and key work off the control thread.
async fn blocking<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> T {
    match tokio::task::spawn_blocking(work).await {
        Ok(result) => result,
        Err(error) if error.is_panic() => std::panic::resume_unwind(error.into_panic()),
        // The runtime is shutting down, and is about to drop this task.
        Err(_) => std::future::pending().await,
    }
}
