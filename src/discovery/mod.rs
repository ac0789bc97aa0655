//! What exists now: the containers, and our own place among them.

mod convert;
mod docker;
mod identity;
mod tracker;
mod watcher;

use std::sync::Arc;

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
