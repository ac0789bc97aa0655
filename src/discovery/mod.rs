//! What exists now: the containers, our own place among them, and the mounted files.

mod convert;
mod docker;
mod identity;
mod mounted;
mod tracker;
mod watcher;

use std::sync::Arc;

pub use mounted::MountedFiles;
pub use watcher::watch_docker;

use crate::model::{Container, Vantage};

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Inventory {
    /// Those that run, and those that did until a moment ago.
    pub containers: Vec<Arc<Container>>,
    pub vantage: Vantage,
    /// Whether Docker has answered at all yet.
    pub complete: bool,
}
