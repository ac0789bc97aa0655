//! Certificates and keys: reading the folder, storing what is issued, and the local CA.

mod catalog;
mod challenges;
mod client_ca;
mod keys;
mod local_ca;
mod pem;
mod store;

pub use catalog::{Catalog, Scanner};
pub use challenges::Challenges;
pub use client_ca::{is_authority, read_client_ca, verify_client};
pub use keys::{generate_key, request_for, tls_client};
pub use local_ca::LocalCa;
pub use pem::{Facts, read_certificates};
pub use store::{Bundle, Holding, Store};

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    State(#[from] crate::disk::StateError),
    #[error("a key or certificate cannot be made: {0}")]
    Crypto(#[from] rcgen::Error),
}
