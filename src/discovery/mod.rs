//! What exists now: the containers, our own place among them, and the mounted files.

mod agent;
mod convert;
mod docker;
mod identity;
mod mounted;
mod survey;
mod tracker;
mod transport;
mod watcher;

use std::sync::Arc;

use futures_util::FutureExt;
use tokio::sync::{mpsc, watch};

pub use agent::serve_proxies;
pub use mounted::MountedFiles;
pub use survey::{Mount, Profile, Published, Survey};
use watcher::watch_docker;

use crate::config::{DockerConfig, ProxyConfig};
use crate::model::{Container, Diagnostic, Vantage};
use crate::observe::Board;

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Inventory {
    /// Those that run, and those that did until a moment ago.
    pub containers: Vec<Arc<Container>>,
    pub vantage: Vantage,
    /// Whether Docker has answered at all yet.
    pub complete: bool,
}

impl Inventory {
    /// Wakes the readers only if something has changed.
    fn publish(output: &watch::Sender<Self>, containers: Vec<Arc<Container>>, vantage: Vantage) {
        let inventory = Self { containers, vantage, complete: true };
        output.send_if_modified(|current| {
            let unchanged = current.complete
                && current.vantage == inventory.vantage
                && current.containers.len() == inventory.containers.len()
                && current.containers.iter().zip(&inventory.containers).all(|(a, b)| Arc::ptr_eq(a, b) || a == b);
            *current = inventory;
            !unchanged
        });
    }
}

/// Keeps the inventory current, from Docker or from an agent, and restarts the containers whose ids come in.
pub async fn discover(
    config: &ProxyConfig,
    output: watch::Sender<Inventory>,
    restarts: mpsc::UnboundedReceiver<String>,
    board: Arc<Board>,
) -> Diagnostic {
    if let Some(agent) = &config.agent {
        return agent::follow_agent(agent, output, restarts, board).await;
    }
    tokio::select! {
        problem = watch_docker(&config.docker, output, board) => problem,
        never = restart_containers(&config.docker, restarts).then(|()| std::future::pending()) => never,
    }
}

/// One after another, so that replicas take turns.
async fn restart_containers(config: &DockerConfig, mut ids: mpsc::UnboundedReceiver<String>) {
    while let Some(id) = ids.recv().await {
        match async { docker::Engine::connect(config)?.restart(&id).await }.await {
            Ok(()) => tracing::info!("restarted container {id:.12} for its new certificate"),
            Err(failure) => {
                let why = failure.diagnostic.problem;
                tracing::error!(
                    "container {id:.12} cannot be restarted for its new certificate: Docker {why}; restart it yourself, or let a socket proxy pass restarts"
                );
            }
        }
    }
}
