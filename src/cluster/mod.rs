//! What replicas share through Redis or Valkey. Each one serves from its own certificates folder,
//! which is synced with the store, and changes it under a lease. Without a store, a lease is always
//! granted.

mod challenges;
mod connect;
mod connection;
mod documents;
mod error;
mod follow;
mod handle;
mod leases;
mod once;
mod record;
mod replica;
mod sync;

pub use documents::Document;
pub use error::LeaseError;
pub use handle::Cluster;
pub use leases::LeaseGuard;
pub use record::{Record, RecordError, SharedRecord};
