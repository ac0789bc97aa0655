//! Certificates and keys: reading the folder, storing what is issued, and the local CA.

mod catalog;
mod challenges;
mod client_ca;
mod default;
mod keys;
mod local_ca;
mod pem;
mod retired;
mod saving;
mod scanner;
mod store;
mod traefik;

pub use catalog::{CERTBOT_PREFIX, Catalog, host_of};
pub use challenges::{CHALLENGE_PATH, Challenges, Offer, Question};
pub use client_ca::{Client, ClientCertificateError, is_authority, read_client_ca, verify_client};
pub use default::ensure_default;
pub use keys::{SystemRootsError, generate_key, read_key, request_for, tls_client, trusted_roots};
pub use local_ca::{LocalCa, LocalCaError};
pub use pem::{CertificateInfo, read_certificates, top_issuer};
pub use retired::RETIRED_PREFIX;
pub use saving::Bundle;
pub use scanner::Scanner;
pub use store::{FolderContents, Store};
pub use traefik::Resolver as TraefikResolver;

/// A name that a handshake needs a certificate for. The handshake goes on when the sender is
/// dropped.
pub type Demand = (crate::model::HostName, tokio::sync::oneshot::Sender<()>);
