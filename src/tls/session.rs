//! The outcome of a handshake, as access rules, variables and the log read it.

use rustls::{ProtocolVersion, ServerConnection};

use super::ciphers::openssl_name;
use super::client_auth::{ClientVerifier, Identity};
use crate::model::{ClientAuth, ClientCheck, TlsProfile};

#[derive(Clone)]
pub struct Session {
    pub profile: TlsProfile,
    pub server_name: Option<String>,
    pub protocol: &'static str,
    pub cipher: &'static str,
    pub client: Identity,
    /// DER, whether or not it is trusted.
    pub client_certificate: Option<Box<[u8]>>,
}

impl Identity {
    pub fn meets(&self, demand: &ClientAuth) -> bool {
        match self {
            Self::Verified(client) => !client.is_revoked(&demand.ca),
            Self::None => demand.is_optional(),
            Self::Failed(_) => demand.check == ClientCheck::OptionalNoCa,
        }
    }
}

impl Session {
    /// Judges the client's certificate, and logs one that is refused.
    pub(super) fn of(
        state: &ServerConnection,
        profile: TlsProfile,
        server_name: Option<String>,
        verifier: Option<&ClientVerifier>,
    ) -> Self {
        let is_tls13 = state.protocol_version() == Some(ProtocolVersion::TLSv1_3);
        let suite = state.negotiated_cipher_suite();
        let chain = state.peer_certificates();
        let client = verifier.map_or(Identity::None, |verifier| verifier.identify(chain));
        if let Identity::Failed(why) = &client
            && let Some(auth) = &profile.client
            && auth.check != ClientCheck::OptionalNoCa
        {
            let name = server_name.as_deref().unwrap_or_default();
            tracing::info!("{name}: a client certificate was refused: {why}");
        }
        Self {
            profile,
            server_name,
            protocol: if is_tls13 { "TLSv1.3" } else { "TLSv1.2" },
            cipher: suite.map_or("", |suite| openssl_name(suite.suite())),
            client,
            client_certificate: chain.and_then(<[_]>::first).map(|der| der.as_ref().into()),
        }
    }
}
