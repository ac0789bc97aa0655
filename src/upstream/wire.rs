//! The byte stream to a backend.

use std::io::{self, ErrorKind, IoSlice};
use std::mem::MaybeUninit;
use std::pin::Pin;
use std::sync::{Arc, LazyLock};
use std::task::{Context, Poll};
use std::time::Duration;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::{ClientConfig, DigitallySignedStruct, SignatureScheme};
use tokio::io::{AsyncRead, AsyncWrite, Interest, ReadBuf};
use tokio::net::TcpStream;
use tokio::time::timeout;
use tokio_rustls::TlsConnector;
use tokio_rustls::client::TlsStream;

use super::backend::{Backend, Reach, Standing};
use crate::model::{Endpoint, Protocol};

/// Backends are a bridge away. This leaves room for one lost SYN, which is sent again after a second.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(2);
const OUTSIDE_CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// Left to itself, the kernel keeps megabytes for each client that reads slowly, until the host's TCP memory runs out.
/// Only a far backend needs that much.
const RECEIVE_BUFFER: usize = 128 << 10;
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(5);

/// Connects, and notes on the backend how that went.
pub async fn connect(backend: &Backend, limit: Option<Duration>) -> io::Result<TcpStream> {
    let address = backend.endpoint.address.ok_or(ErrorKind::HostUnreachable)?;
    let usual = if backend.endpoint.container_id.is_empty() { OUTSIDE_CONNECT_TIMEOUT } else { CONNECT_TIMEOUT };
    let (began, mut connecting) = (tokio::time::Instant::now(), std::pin::pin!(TcpStream::connect(address)));
    let result = loop {
        let left = limit.unwrap_or(usual).saturating_sub(began.elapsed());
        match timeout(left.min(CONNECT_TIMEOUT), &mut connecting).await {
            Ok(result) => break result,
            // However long a snippet would wait, a container that has gone is not waited for.
            Err(_) if left <= CONNECT_TIMEOUT || backend.is(Standing::Away) => break Err(ErrorKind::TimedOut.into()),
            Err(_) => {}
        }
    };
    match result.as_ref().map_err(io::Error::kind) {
        Ok(_) if backend.is(Standing::Ready) => {}
        Ok(_) => backend.set_reach(Reach::Accepting),
        Err(ErrorKind::ConnectionRefused | ErrorKind::ConnectionReset) => backend.set_reach(Reach::Refusing),
        Err(ErrorKind::TimedOut | ErrorKind::HostUnreachable | ErrorKind::NetworkUnreachable) => {
            backend.set_reach(Reach::Silent)
        }
        // Such as our own lack of descriptors, which is not the backend's fault.
        Err(_) => {}
    }
    let stream = result?;
    stream.set_nodelay(true)?;
    if !backend.endpoint.container_id.is_empty() {
        socket2::SockRef::from(&stream).set_recv_buffer_size(RECEIVE_BUFFER)?;
    }
    Ok(stream)
}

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
        let tls = timeout(HANDSHAKE_TIMEOUT, TlsConnector::from(config.clone()).connect(name, tcp)).await??;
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
