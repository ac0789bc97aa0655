//! What exists now: the containers, our own place among them, and the mounted files.

mod convert;
mod docker;
mod identity;
mod mounted;
mod survey;
mod tracker;
mod watcher;

use std::sync::Arc;

pub use mounted::MountedFiles;
pub use survey::{Mount, Profile, Published, Survey};
pub use watcher::watch_docker;

use crate::config::DockerConfig;
use crate::model::{Container, Vantage};

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Inventory {
    /// Those that run, and those that did until a moment ago.
    pub containers: Vec<Arc<Container>>,
    pub vantage: Vantage,
    /// Whether Docker has answered at all yet.
    pub complete: bool,
}

/// Restarts the containers whose ids come in, one after another, so that replicas take turns.
pub async fn restart_containers(config: &DockerConfig, mut ids: tokio::sync::mpsc::UnboundedReceiver<String>) {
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
