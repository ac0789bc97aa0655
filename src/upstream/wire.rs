//! The byte stream to a backend.

use std::io::{self, ErrorKind, IoSlice};
use std::mem::MaybeUninit;
use std::pin::Pin;
use std::sync::{Arc, LazyLock};
use std::task::{Context, Poll};

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::{ClientConfig, DigitallySignedStruct, SignatureScheme};
use tokio::io::{AsyncRead, AsyncWrite, Interest, ReadBuf};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;
use tokio_rustls::client::TlsStream;

use crate::model::{Endpoint, Protocol};

pub enum Wire {
    Plain(TcpStream),
    Tls(Box<TlsStream<TcpStream>>),
}

impl Wire {
    pub async fn open(tcp: TcpStream, endpoint: &Endpoint) -> io::Result<Self> {
        static CONFIGS: LazyLock<[Arc<ClientConfig>; 2]> =
            LazyLock::new(|| [client_config(b"http/1.1"), client_config(b"h2")]);
        let config = match endpoint.protocol {
            Protocol::Https => &CONFIGS[0],
            Protocol::Grpcs => &CONFIGS[1],
            _ => return Ok(Self::Plain(tcp)),
        };
        // With an address as the name, no SNI is sent.
        let name = endpoint
            .server_name
            .clone()
            .and_then(|name| name.try_into().ok())
            .unwrap_or(ServerName::from(tcp.peer_addr()?.ip()));
        let tls = TlsConnector::from(config.clone()).connect(name, tcp).await?;
        Ok(Self::Tls(Box::new(tls)))
    }

    pub fn is_encrypted(&self) -> bool {
        matches!(self, Self::Tls(_))
    }

    /// An idle connection has nothing to read unless the backend is closing it. The runtime learns
    /// of that only on its next turn, which is too late for a request that cannot be repeated.
    pub fn is_quiet(&self, ask_kernel: bool) -> bool {
        let peek = || socket2::SockRef::from(self.tcp()).peek(&mut [MaybeUninit::uninit()]);
        let outcome = if ask_kernel { peek() } else { self.tcp().try_io(Interest::READABLE, peek) };
        outcome.is_err_and(|error| error.kind() == ErrorKind::WouldBlock)
            && !matches!(self, Self::Tls(tls) if !tls.get_ref().1.wants_read())
    }

    /// Lets the backend see that a request's body has broken off.
    pub fn stop_sending(&self) {
        let _ = socket2::SockRef::from(self.tcp()).shutdown(std::net::Shutdown::Write);
    }

    fn tcp(&self) -> &TcpStream {
        match self {
            Self::Plain(tcp) => tcp,
            Self::Tls(tls) => tls.get_ref().0,
        }
    }

    fn io(&mut self) -> Pin<&mut dyn Duplex> {
        match self {
            Self::Plain(tcp) => Pin::new(tcp),
            Self::Tls(tls) => Pin::new(&mut **tls),
        }
    }
}

trait Duplex: AsyncRead + AsyncWrite + Unpin {}
impl<T: AsyncRead + AsyncWrite + Unpin> Duplex for T {}

impl AsyncRead for Wire {
    fn poll_read(mut self: Pin<&mut Self>, cx: &mut Context<'_>, buf: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        // Few servers say goodbye in TLS. HTTP's own framing tells a cut response from a whole one.
        self.io().poll_read(cx, buf).map(|result| {
            result.or_else(|error| if error.kind() == ErrorKind::UnexpectedEof { Ok(()) } else { Err(error) })
        })
    }
}

impl AsyncWrite for Wire {
    fn poll_write(mut self: Pin<&mut Self>, cx: &mut Context<'_>, buf: &[u8]) -> Poll<io::Result<usize>> {
        self.io().poll_write(cx, buf)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bufs: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        self.io().poll_write_vectored(cx, bufs)
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.io().poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.io().poll_shutdown(cx)
    }
}

fn client_config(alpn: &[u8]) -> Arc<ClientConfig> {
    let mut config = crate::certs::tls_client()
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(Unverified))
        .with_no_client_auth();
    config.alpn_protocols = vec![alpn.to_vec()];
    Arc::new(config)
}

/// Backends' certificates are self-signed as a rule, and nginx-proxy does not verify them either.
#[derive(Debug)]
struct Unverified;

impl ServerCertVerifier for Unverified {
    fn verify_server_cert(
        &self,
        _: &CertificateDer,
        _: &[CertificateDer],
        _: &ServerName,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        _: &[u8],
        _: &CertificateDer,
        _: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        Ok(HandshakeSignatureValid::assertion())
    }

    fn verify_tls13_signature(
        &self,
        _: &[u8],
        _: &CertificateDer,
        _: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        Ok(HandshakeSignatureValid::assertion())
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        rustls::crypto::aws_lc_rs::default_provider().signature_verification_algorithms.supported_schemes()
    }
}
