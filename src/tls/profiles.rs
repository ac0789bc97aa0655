//! One rustls configuration for each TLS profile in use, kept from one snapshot to the next.

use std::collections::HashMap;
use std::sync::Arc;

use rustls::ServerConfig;
use rustls::crypto::aws_lc_rs::Ticketer;
use rustls::server::{NoServerSessionStorage, ProducesTickets, ResolvesServerCertUsingSni};
use rustls::version::{TLS12, TLS13};

use super::ciphers::provider_offering;
use super::client_auth::ClientVerifier;
use super::snapshot::{ProfileConfig, TlsSnapshot};
use crate::certs::Catalog;
use crate::model::TlsProfile;
use crate::routing::RouteTable;

pub struct Profiles {
    configs: HashMap<TlsProfile, Arc<ProfileConfig>>,
    /// One for all workers, so that a session resumes wherever its next connection lands.
    ticketer: Arc<dyn ProducesTickets>,
    fallback: TlsProfile,
}

impl Profiles {
    pub fn new(fallback: TlsProfile) -> Result<Self, rustls::Error> {
        Ok(Self {
            configs: HashMap::new(),
            ticketer: Ticketer::new()?,
            fallback,
        })
    }

    pub fn snapshot(&mut self, table: Arc<RouteTable>, certificates: Arc<Catalog>) -> TlsSnapshot {
        let mut before = std::mem::take(&mut self.configs);
        let fallback = TlsProfile {
            policy: self.fallback.policy.under(&table.tls),
            ..self.fallback.clone()
        };
        let unusual = table
            .sites_with_tls_ports()
            .map(|site| &site.tls)
            .filter(|profile| **profile != fallback);
        for profile in unusual.chain([&fallback]) {
            // A profile without a configuration has its handshakes refused.
            if !self.configs.contains_key(profile)
                && let Some(config) = before
                    .remove(profile)
                    .or_else(|| self.build(profile).map(Arc::new))
            {
                self.configs.insert(profile.clone(), config);
            }
        }
        TlsSnapshot {
            table,
            certificates,
            configs: self.configs.clone(),
            fallback,
        }
    }

    fn build(&self, profile: &TlsProfile) -> Option<ProfileConfig> {
        let versions: &[_] = match (profile.policy.has_tls13(), profile.policy.has_tls12()) {
            (true, true) => &[&TLS13, &TLS12],
            (true, false) => &[&TLS13],
            (false, _) => &[&TLS12],
        };
        let provider = Arc::new(provider_offering(profile.policy.ciphers()));
        let builder = ServerConfig::builder_with_provider(provider.clone())
            .with_protocol_versions(versions)
            .ok()?;
        let (builder, client_verifier) = match &profile.client {
            Some(client) => {
                let client_verifier = Arc::new(ClientVerifier::new(client, provider)?);
                (
                    builder.with_client_cert_verifier(client_verifier.clone()),
                    Some(client_verifier),
                )
            }
            None => (builder.with_no_client_auth(), None),
        };
        // Each handshake puts its own certificate in the place of this empty resolver.
        let mut config = builder.with_cert_resolver(Arc::new(ResolvesServerCertUsingSni::new()));
        if client_verifier.is_some() {
            // No session is resumed, so every connection proves its key to this very site.
            config.session_storage = Arc::new(NoServerSessionStorage {});
            config.send_tls13_tickets = 0;
        } else {
            config.ticketer = self.ticketer.clone();
        }
        config.alpn_protocols = ["h2", "http/1.1", "http/1.0"]
            .into_iter()
            .skip(usize::from(!profile.http2))
            .map(Into::into)
            .collect();
        Some(ProfileConfig {
            config,
            client_verifier,
        })
    }
}
