//! The byte stream to a backend, which can tell whether any of a request has left.

use std::io::{self, ErrorKind, IoSlice};
use std::mem::MaybeUninit;
use std::pin::Pin;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, LazyLock};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::{ClientConfig, DigitallySignedStruct, SignatureScheme};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;
use tokio::time::timeout;
use tokio_rustls::TlsConnector;
use tokio_rustls::client::TlsStream;

use super::backend::{Backend, Reach, Standing};
use crate::model::{Endpoint, Protocol};

/// Backends are a bridge away. This leaves room for one lost SYN, which is sent again after a second.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(2);
const OUTSIDE_CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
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
    Ok(stream)
}

pub struct Wire {
    stream: Stream,
    pub marks: Arc<Marks>,
}

enum Stream {
    Plain(TcpStream),
    Tls(Box<TlsStream<TcpStream>>),
}

/// Shared with whoever sends a request over the wire.
#[derive(Default)]
pub struct Marks {
    written: AtomicBool,
    look_first: AtomicBool,
}

impl Marks {
    /// With `look_first`, the next write first asks the kernel whether the backend has hung up.
    /// The runtime would learn that only on its next turn, too late for a request that cannot be repeated.
    pub fn begin_request(&self, look_first: bool) {
        self.written.store(false, Relaxed);
        self.look_first.store(look_first, Relaxed);
    }

    pub fn anything_written(&self) -> bool {
        self.written.load(Relaxed)
    }
}

impl Wire {
    pub async fn open(tcp: TcpStream, endpoint: &Endpoint) -> io::Result<Self> {
        static CONFIGS: LazyLock<[Arc<ClientConfig>; 2]> =
            LazyLock::new(|| [client_config(b"http/1.1"), client_config(b"h2")]);
        let config = match endpoint.protocol {
            Protocol::Https => &CONFIGS[0],
            Protocol::Grpcs => &CONFIGS[1],
            _ => return Ok(Self { stream: Stream::Plain(tcp), marks: Arc::default() }),
        };
        // With an address as the name, no SNI is sent.
        let name = endpoint
            .server_name
            .clone()
            .and_then(|name| name.try_into().ok())
            .unwrap_or(ServerName::from(tcp.peer_addr()?.ip()));
        let tls = timeout(HANDSHAKE_TIMEOUT, TlsConnector::from(config.clone()).connect(name, tcp)).await??;
        Ok(Self { stream: Stream::Tls(Box::new(tls)), marks: Arc::default() })
    }

    fn io(&mut self) -> Pin<&mut dyn Duplex> {
        match &mut self.stream {
            Stream::Plain(tcp) => Pin::new(tcp),
            Stream::Tls(tls) => Pin::new(&mut **tls),
        }
    }

    /// An idle connection has nothing to read unless the backend is closing it.
    fn is_closing(&self) -> bool {
        let tcp = match &self.stream {
            Stream::Plain(tcp) => tcp,
            Stream::Tls(tls) => tls.get_ref().0,
        };
        !socket2::SockRef::from(tcp)
            .peek(&mut [MaybeUninit::uninit()])
            .is_err_and(|error| error.kind() == ErrorKind::WouldBlock)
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
    fn poll_write(self: Pin<&mut Self>, cx: &mut Context<'_>, buf: &[u8]) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(cx, &[IoSlice::new(buf)])
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bufs: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        if self.marks.look_first.swap(false, Relaxed) && self.is_closing() {
            return Poll::Ready(Err(ErrorKind::BrokenPipe.into()));
        }
        // TLS may fail after part of the data has left.
        if matches!(self.stream, Stream::Tls(_)) {
            self.marks.written.store(true, Relaxed);
        }
        let written = ready!(self.io().poll_write_vectored(cx, bufs))?;
        self.marks.written.store(true, Relaxed);
        Poll::Ready(Ok(written))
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
