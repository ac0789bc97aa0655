//! HTTP to the CA and to other services, with a timeout, a size limit and the operator's roots.

use std::cell::RefCell;
use std::pin::Pin;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use bytes::Bytes;
use http::header::{LINK, RETRY_AFTER, USER_AGENT};
use http::{HeaderMap, HeaderValue, Request, Response, StatusCode};
use http_body_util::{BodyExt, Full, Limited};
use hyper_rustls::{HttpsConnector, HttpsConnectorBuilder};
use hyper_util::client::legacy::{self, connect::HttpConnector};
use hyper_util::rt::{TokioExecutor, TokioTimer};
use instant_acme::{BodyWrapper, BytesResponse, Error, HttpClient};
use jiff::{SignedDuration, Timestamp};
use rustls::pki_types::CertificateDer;

use crate::certs::{read_certificates, tls_client, trusted_roots};
use crate::config::AcmeDefaults;
use crate::dns::Resolver;
use crate::model::Diagnostic;

const TIMEOUT: Duration = Duration::from_secs(30);
const LARGEST_REPLY: usize = 1 << 20;

type Inner = legacy::Client<HttpsConnector<HttpConnector<Resolver>>, Full<Bytes>>;

/// What instant-acme drops from the CA's replies.
#[derive(Default)]
pub struct Overheard {
    pub retry_after: Option<Timestamp>,
    /// The addresses of other chains for the same certificate.
    pub alternates: Vec<String>,
    pub last_body: Bytes,
}

tokio::task_local! {
    /// Set for the length of an order. Orders share accounts and so clients, but never a task.
    pub static OVERHEARD: RefCell<Overheard>;
}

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

    /// The error is the innermost cause, which never has the address in it.
    pub async fn send(
        &self,
        request: http::request::Builder,
        body: impl Into<Bytes>,
    ) -> Result<Response<Bytes>, String> {
        self.exchange(request.body(body.into()).map_err(|error| error.to_string())?).await
    }

    async fn exchange(&self, mut request: Request<Bytes>) -> Result<Response<Bytes>, String> {
        // RFC 8555 section 6.1 requires it.
        request
            .headers_mut()
            .insert(USER_AGENT, HeaderValue::from_static(concat!("gangplank/", env!("CARGO_PKG_VERSION"))));
        let exchange = async {
            let (parts, body) =
                self.inner()?.request(request.map(Full::new)).await.map_err(|error| root_cause(&error))?.into_parts();
            Ok(Response::from_parts(
                parts,
                Limited::new(body, LARGEST_REPLY).collect().await.map_err(|error| error.to_string())?.to_bytes(),
            ))
        };
        tokio::time::timeout(TIMEOUT, exchange).await.unwrap_or_else(|_| Err("no reply in 30 seconds".into()))
    }

    fn inner(&self) -> Result<&Inner, String> {
        if let Some(inner) = self.inner.get() {
            return Ok(inner);
        }
        let roots = trusted_roots(&self.extra_roots)?;
        Ok(self.inner.get_or_init(|| {
            let tls = tls_client().with_root_certificates(roots).with_no_client_auth();
            let mut tcp = HttpConnector::new_with_resolver(self.resolver.clone());
            tcp.enforce_http(false);
            let connector =
                HttpsConnectorBuilder::new().with_tls_config(tls).https_or_http().enable_http1().wrap_connector(tcp);
            legacy::Client::builder(TokioExecutor::new())
                .pool_timer(TokioTimer::new())
                .pool_idle_timeout(Duration::from_secs(4))
                .build(connector)
        }))
    }
}

impl HttpClient for Client {
    fn request(
        &self,
        request: Request<BodyWrapper<Bytes>>,
    ) -> Pin<Box<dyn Future<Output = Result<BytesResponse, Error>> + Send>> {
        let client = self.clone();
        Box::pin(async move {
            if request.uri().scheme_str() != Some("https") {
                return Err(Error::Other("it points to an address that is not https".into()));
            }
            let (parts, body) = request.into_parts();
            let Ok(body) = body.collect().await;
            let (parts, body) = client
                .exchange(Request::from_parts(parts, body.to_bytes()))
                .await
                .map_err(|error| Error::Other(error.into()))?
                .into_parts();
            let _ = OVERHEARD.try_with(|overheard| overheard.borrow_mut().note(parts.status, &parts.headers, &body));
            Ok(BytesResponse { parts, body: Box::new(body) })
        })
    }
}

impl Overheard {
    fn note(&mut self, status: StatusCode, headers: &HeaderMap, body: &Bytes) {
        if [StatusCode::TOO_MANY_REQUESTS, StatusCode::SERVICE_UNAVAILABLE].contains(&status) {
            self.retry_after = retry_after(headers, Timestamp::now());
        }
        let links =
            headers.get_all(LINK).iter().filter_map(|value| value.to_str().ok()).flat_map(|value| value.split(','));
        self.alternates = links
            .filter_map(|link| link.trim().strip_prefix('<')?.split_once('>'))
            .filter(|(_, relation)| relation.contains("alternate"))
            .map(|(url, _)| url.into())
            .collect();
        self.last_body = body.clone();
    }
}

/// The header is either a number of seconds or a date.
pub fn retry_after(headers: &HeaderMap, now: Timestamp) -> Option<Timestamp> {
    let value = headers.get(RETRY_AFTER)?.to_str().ok()?.trim();
    match value.parse::<u32>() {
        Ok(seconds) => now.checked_add(SignedDuration::from_secs(seconds.into())).ok(),
        Err(_) => httpdate::parse_http_date(value).ok()?.try_into().ok(),
    }
}

pub fn root_cause(error: &(dyn std::error::Error + 'static)) -> String {
    std::iter::successors(Some(error), |cause| (*cause).source()).last().map(ToString::to_string).unwrap_or_default()
}
