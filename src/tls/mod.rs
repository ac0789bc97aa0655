//! What a handshake gets: its certificate, protocol versions, ALPN and client verification.

mod ciphers;
mod client_auth;
mod client_fields;
mod handshake;
mod port;
mod profiles;
mod quic;
mod session;
mod snapshot;

pub use ciphers::provider_offering;
pub use client_auth::Identity;
pub use client_fields::{ESCAPED_IN_COMPONENT, certificate_field};
pub use handshake::accept;
pub use port::accept_on_port;
pub use profiles::Profiles;
pub use quic::{quic_config, quic_session};
pub use session::Session;
pub use snapshot::TlsSnapshot;
