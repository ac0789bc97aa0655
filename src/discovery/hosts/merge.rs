//! One inventory out of the local one and those of the further hosts.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::{join_all, select_all};
use tokio::sync::{mpsc, watch};
use tokio::time::timeout;

use super::host;
use crate::config::ProxyConfig;
use crate::discovery::inventory::{DISCOVERY_TIMEOUT, Inventory};
use crate::observe::Diagnostics;

/// At the start, connections wait this long for a host that is silent. Serving at once would give
/// 503 for the sites of a host that is about to answer.
const FIRST_ANSWER_TIMEOUT: Duration = Duration::from_secs(3);

/// What one engine or agent has found, and the way to have it restart a container.
pub struct Source {
    pub inventory: watch::Receiver<Inventory>,
    pub restarts: mpsc::UnboundedSender<String>,
}

/// Never returns.
pub async fn follow_hosts(
    config: &ProxyConfig,
    local: Source,
    output: watch::Sender<Inventory>,
    restarts: mpsc::UnboundedReceiver<String>,
    open_diagnostics: &Arc<Diagnostics>,
) {
    let mut sources = vec![local];
    let mut following = Vec::new();
    for host in &config.hosts {
        let (found, inventory) = watch::channel(Inventory::default());
        let (restarts, to_restart) = mpsc::unbounded_channel();
        let hold = config.docker.hold;
        following.push(host::follow(
            host,
            hold,
            found,
            to_restart,
            open_diagnostics,
        ));
        sources.push(Source {
            inventory,
            restarts,
        });
    }
    let inventories = sources.iter().map(|source| source.inventory.clone());
    tokio::join!(
        join_all(following),
        merge(inventories.collect(), output),
        pass_restarts(&sources, restarts)
    );
}

/// The first is the local one. No sender may be dropped.
async fn merge(mut inventories: Vec<watch::Receiver<Inventory>>, output: watch::Sender<Inventory>) {
    let (local, remote) = inventories.split_at_mut(1);
    let remote_answers = remote.iter_mut().map(async |inventory| {
        let _ = inventory
            .wait_for(|now| now.complete || now.is_cut_off)
            .await;
    });
    let _ = tokio::join!(
        timeout(DISCOVERY_TIMEOUT, local[0].changed()),
        timeout(FIRST_ANSWER_TIMEOUT, join_all(remote_answers))
    );
    loop {
        let mut all = inventories[0].borrow_and_update().clone();
        for remote in &mut inventories[1..] {
            all.containers
                .extend_from_slice(&remote.borrow_and_update().containers);
        }
        // An engine may have been listed twice.
        let mut seen = HashSet::new();
        all.containers
            .retain(|container| seen.insert(container.id.clone()));
        all.publish(&output);
        let changes = inventories.iter_mut().map(|one| Box::pin(one.changed()));
        let _ = select_all(changes).await;
    }
}

async fn pass_restarts(sources: &[Source], mut ids: mpsc::UnboundedReceiver<String>) {
    while let Some(id) = ids.recv().await {
        let has_it = |source: &&Source| {
            let inventory = source.inventory.borrow();
            inventory.containers.iter().any(|one| one.id == id)
        };
        if let Some(source) = sources.iter().find(has_it) {
            let _ = source.restarts.send(id);
        }
    }
}
