//! The handshake on a TCP port whose TLS we terminate.

use std::io;
use std::sync::Arc;

use arc_swap::ArcSwap;
use jiff::Timestamp;
use rustls::server::Acceptor;
use rustls::sign::SingleCertAndKey;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio_rustls::LazyConfigAcceptor;
use tokio_rustls::server::TlsStream;

use super::session::Session;
use super::snapshot::TlsSnapshot;
use crate::model::Site;

/// A client that names none of the sites, as many devices do not, gets the first one's certificate.
/// Whether its own certificate will do is for the caller to judge.
pub async fn accept_on_port<S: AsyncRead + AsyncWrite + Unpin>(
    tcp: S,
    sites: &[Arc<Site>],
    snapshot: &ArcSwap<TlsSnapshot>,
) -> io::Result<(TlsStream<S>, Session)> {
    let start = LazyConfigAcceptor::new(Acceptor::default(), tcp).await?;
    let hello = start.client_hello();
    let server_name = hello
        .server_name()
        .map(|name| name.trim_end_matches('.').to_owned());
    let name = server_name.as_deref().unwrap_or_default();

    let snapshot = snapshot.load_full();
    let now = Timestamp::now();
    let offers = sites.iter().filter_map(|site| {
        let (_, certificate) = snapshot.certificates.for_site(site, name, now)?;
        Some((site, certificate, snapshot.configs.get(&site.tls)?.clone()))
    });
    let best = offers.min_by_key(|(_, certificate, _)| !certificate.info.covers(name));
    let (site, certificate, shared) =
        best.ok_or_else(|| io::Error::other("there is no certificate"))?;
    let mut config = shared.config.clone();
    config.cert_resolver = Arc::new(SingleCertAndKey::from(certificate.key.clone()));
    // We do not know what the container speaks.
    config.alpn_protocols.clear();

    let stream = start.into_stream(config.into()).await?;
    let verifier = shared.client_verifier.as_deref();
    let session = Session::of(stream.get_ref().1, site.tls.clone(), server_name, verifier);
    Ok((stream, session))
}
