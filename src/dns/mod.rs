//! DNS: asking the servers in `RESOLVERS` or the system's, and the providers that we can edit zones at.

pub mod providers;
mod zones;

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::pin::Pin;
use std::sync::{Arc, OnceLock};
use std::task::{Context, Poll};

use hickory_resolver::TokioResolver;
use hickory_resolver::config::{LookupIpStrategy, NameServerConfig, ResolverConfig};
use hickory_resolver::net::runtime::TokioRuntimeProvider;
use hyper_util::client::legacy::connect::dns::Name;

#[derive(Clone, Default)]
pub struct Resolver {
    servers: Arc<[SocketAddr]>,
    client: Arc<OnceLock<TokioResolver>>,
}

impl Resolver {
    pub fn new(servers: &[SocketAddr]) -> Self {
        Self { servers: servers.into(), client: Arc::default() }
    }

    pub async fn addresses(&self, host: &str) -> io::Result<Vec<IpAddr>> {
        if self.servers.is_empty() {
            return Ok(tokio::net::lookup_host((host, 0)).await?.map(|address| address.ip()).collect());
        }
        Ok(self.client()?.lookup_ip(host).await.map_err(io::Error::other)?.iter().collect())
    }

    fn client(&self) -> io::Result<&TokioResolver> {
        if let Some(client) = self.client.get() {
            return Ok(client);
        }
        let server = |address: &SocketAddr| {
            let mut server = NameServerConfig::udp_and_tcp(address.ip());
            server.connections.iter_mut().for_each(|connection| connection.port = address.port());
            server
        };
        let config = ResolverConfig::from_parts(None, Vec::new(), self.servers.iter().map(server).collect());
        let mut builder = if self.servers.is_empty() {
            TokioResolver::builder_tokio().map_err(io::Error::other)?
        } else {
            TokioResolver::builder_with_config(config, TokioRuntimeProvider::default())
        };
        // We ask in order to see changes, so nothing is cached.
        let options = builder.options_mut();
        (options.cache_size, options.timeout, options.attempts, options.ip_strategy) =
            (0, std::time::Duration::from_secs(2), 1, LookupIpStrategy::Ipv4AndIpv6);
        let client = builder.build().map_err(io::Error::other)?;
        Ok(self.client.get_or_init(|| client))
    }
}

/// For hyper's connector.
impl tower_service::Service<Name> for Resolver {
    type Response = std::vec::IntoIter<SocketAddr>;
    type Error = io::Error;
    type Future = Pin<Box<dyn Future<Output = io::Result<Self::Response>> + Send>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, name: Name) -> Self::Future {
        let resolver = self.clone();
        Box::pin(async move {
            Ok(resolver
                .addresses(name.as_str())
                .await?
                .into_iter()
                .map(|ip| SocketAddr::new(ip, 0))
                .collect::<Vec<_>>()
                .into_iter())
        })
    }
}
