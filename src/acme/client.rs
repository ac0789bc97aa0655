//! HTTPS to the CA, with the timeout, the size limit and the roots that instant-acme's own client lacks.

use std::pin::Pin;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use bytes::Bytes;
use http::header::USER_AGENT;
use http::{HeaderValue, Request};
use http_body_util::{BodyExt, Limited};
use hyper_rustls::{HttpsConnector, HttpsConnectorBuilder};
use hyper_util::client::legacy::{self, connect::HttpConnector};
use hyper_util::rt::{TokioExecutor, TokioTimer};
use instant_acme::{BodyWrapper, BytesResponse, Error, HttpClient};
use rustls::RootCertStore;
use rustls::pki_types::CertificateDer;

use crate::certs::{read_certificates, tls_client};
use crate::config::AcmeDefaults;
use crate::dns::Resolver;
use crate::model::Diagnostic;

const TIMEOUT: Duration = Duration::from_secs(30);
const LARGEST_REPLY: usize = 1 << 20;

type Inner = legacy::Client<HttpsConnector<HttpConnector<Resolver>>, BodyWrapper<Bytes>>;

#[derive(Clone)]
pub struct Client {
    extra_roots: Arc<[CertificateDer<'static>]>,
    resolver: Resolver,
    /// Made on first use: most of the time no order is due, and the system's roots are not needed.
    inner: Arc<OnceLock<Inner>>,
}

impl Client {
    pub fn new(config: &AcmeDefaults, resolver: Resolver) -> Result<Self, Diagnostic> {
        let read = |path: &std::path::PathBuf| {
            read_certificates(path).map_err(|error| {
                Diagnostic::error(
                    "proxy",
                    format!("CA_BUNDLE={path:?} {error}"),
                    "expected a mounted PEM file of root certificates",
                )
            })
        };
        Ok(Self {
            extra_roots: config.ca_bundle.as_ref().map(read).transpose()?.unwrap_or_default().into(),
            resolver,
            inner: Arc::default(),
        })
    }

    fn inner(&self) -> &Inner {
        self.inner.get_or_init(|| {
            let mut roots = RootCertStore::empty();
            roots.add_parsable_certificates(
                rustls_native_certs::load_native_certs().certs.into_iter().chain(self.extra_roots.iter().cloned()),
            );
            let tls = tls_client().with_root_certificates(roots).with_no_client_auth();
            let mut tcp = HttpConnector::new_with_resolver(self.resolver.clone());
            tcp.enforce_http(false);
            let connector =
                HttpsConnectorBuilder::new().with_tls_config(tls).https_only().enable_http1().wrap_connector(tcp);
            legacy::Client::builder(TokioExecutor::new())
                .pool_timer(TokioTimer::new())
                .pool_idle_timeout(Duration::from_secs(10))
                .build(connector)
        })
    }
}

impl HttpClient for Client {
    fn request(
        &self,
        mut request: Request<BodyWrapper<Bytes>>,
    ) -> Pin<Box<dyn Future<Output = Result<BytesResponse, Error>> + Send>> {
        // RFC 8555 section 6.1 requires it.
        request
            .headers_mut()
            .insert(USER_AGENT, HeaderValue::from_static(concat!("gangplank/", env!("CARGO_PKG_VERSION"))));
        let response = self.inner().request(request);
        let exchange = async {
            let (parts, body) = response.await?.into_parts();
            Ok(BytesResponse { parts, body: Box::new(Limited::new(body, LARGEST_REPLY).collect().await?.to_bytes()) })
        };
        Box::pin(async {
            tokio::time::timeout(TIMEOUT, exchange)
                .await
                .unwrap_or_else(|_| Err("no reply in 30 seconds".into()))
                .map_err(Error::Other)
        })
    }
}
