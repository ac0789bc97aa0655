//! `GANGPLANK_HOSTS`: follows further engines and agents, and adds their containers to ours.

mod host;
mod merge;

pub use merge::{Source, follow_hosts};
