//! `GANGPLANK_JOIN_NETWORKS`: connects the proxy to its backends' networks, and disconnects it.
//!
//! It runs wherever Docker's socket is: in the proxy, or in the agent for each proxy.

pub mod joiner;
mod plan;

pub use plan::Drained;
