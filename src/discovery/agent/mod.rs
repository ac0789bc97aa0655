//! The split mode: an agent holds Docker's socket, and tells proxies only what routing needs.

mod follow;
mod follower;
mod keys;
mod protocol;
mod serve;

pub use follow::{Requests, follow_agent};
pub use serve::serve_proxies;
