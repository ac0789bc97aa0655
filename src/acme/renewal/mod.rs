//! When a certificate is due, and replacing it.
//!
//! The `renewer` runs the steps. `assessment`, `schedule`, `retry` and `replicas` decide, and do no
//! I/O. The rest read and write: the `folder`, the `history_file`, and the CA in an `attempt`.

mod ari;
mod assessment;
mod attempt;
#[cfg(test)]
mod fixtures;
pub mod folder;
pub mod history_file;
mod install;
mod lease_queue;
pub mod renewer;
mod replicas;
pub mod retry;
pub mod schedule;
mod takeover;
mod wildcard;
