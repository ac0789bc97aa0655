//! A client's TCP socket, under TLS and HTTP, and how it is closed once they are done with it.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::{Buf, BytesMut};
use tokio::io::{AsyncBufRead, AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, ReadBuf};
use tokio::net::TcpStream;
use tokio::sync::oneshot;
use tokio::time::timeout;

/// For the PROXY header, the TLS handshake and the first byte, together.
pub const OPENING_TIMEOUT: Duration = Duration::from_secs(30);
const FIRST_READ: usize = 4 << 10;
/// rustls asks for a record at most, which for an upload would be a system call each.
const BULK_READ: usize = 64 << 10;
/// nginx's `lingering_timeout` and `lingering_time`.
pub const LINGER_TIMEOUT: Duration = Duration::from_secs(5);
pub const MAX_LINGER_TIME: Duration = Duration::from_secs(30);

/// A socket, with or without TLS.
pub trait Stream: AsyncBufRead + AsyncWrite + Unpin + 'static {}
impl<T: AsyncBufRead + AsyncWrite + Unpin + 'static> Stream for T {}

pub struct Socket {
    /// `None` only while it is being dropped.
    open: Option<(TcpStream, oneshot::Sender<TcpStream>)>,
    ahead: BytesMut,
    /// The last read was filled, so more is likely to be waiting.
    is_busy: bool,
    has_ended: bool,
}

impl Socket {
    /// When it is dropped, the receiver gets the stream back, unless the client has closed it.
    pub fn new(tcp: TcpStream) -> (Self, oneshot::Receiver<TcpStream>) {
        let (back, returned) = oneshot::channel();
        (
            Self {
                open: Some((tcp, back)),
                ahead: BytesMut::new(),
                is_busy: false,
                has_ended: false,
            },
            returned,
        )
    }

    /// What has been read and not yet consumed.
    pub fn ahead(&self) -> &[u8] {
        &self.ahead
    }

    /// Adds to that, and says how much.
    pub async fn read_ahead(&mut self) -> io::Result<usize> {
        self.ahead.reserve(FIRST_READ);
        Self::tcp(&mut self.open)?.read_buf(&mut self.ahead).await
    }

    /// With what has been read ahead. The receiver gets nothing back.
    pub fn into_parts(mut self) -> io::Result<(TcpStream, BytesMut)> {
        let (tcp, _) = self.open.take().ok_or(io::ErrorKind::NotConnected)?;
        Ok((tcp, std::mem::take(&mut self.ahead)))
    }

    fn tcp(
        open: &mut Option<(TcpStream, oneshot::Sender<TcpStream>)>,
    ) -> io::Result<Pin<&mut TcpStream>> {
        open.as_mut()
            .map(|(tcp, _)| Pin::new(tcp))
            .ok_or_else(|| io::ErrorKind::NotConnected.into())
    }
}

impl Drop for Socket {
    fn drop(&mut self) {
        if let Some((tcp, back)) = self.open.take().filter(|_| !self.has_ended) {
            let _ = back.send(tcp);
        }
    }
}

/// Closing with data unread resets the connection, and the client would lose the refusal that it
/// has just been sent. So it gets a while to finish sending (RFC 9112 section 9.6).
pub async fn linger(mut tcp: TcpStream) {
    let _ = timeout(MAX_LINGER_TIME, drain(&mut tcp)).await;
}

async fn drain(tcp: &mut TcpStream) -> io::Result<()> {
    tcp.shutdown().await?;
    loop {
        timeout(LINGER_TIMEOUT, tcp.readable()).await??;
        let mut discarded = Vec::with_capacity(BULK_READ);
        // The socket may turn out not to be readable, and the buffer is not kept while waiting.
        if let Ok(read) = timeout(Duration::ZERO, tcp.read_buf(&mut discarded)).await
            && read? == 0
        {
            return Ok(());
        }
    }
}

/// For a response that only the end of the connection delimits, and that must not look whole.
pub fn reset(tcp: &TcpStream) {
    let _ = socket2::SockRef::from(tcp).set_linger(Some(Duration::ZERO));
}

impl AsyncBufRead for Socket {
    fn poll_fill_buf(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<&[u8]>> {
        let this = self.get_mut();
        if this.ahead.is_empty() {
            let tcp = Self::tcp(&mut this.open)?;
            ready!(tcp.poll_read_ready(cx))?;
            let mut fresh =
                BytesMut::with_capacity(if this.is_busy { BULK_READ } else { FIRST_READ });
            let length = ready!(tokio_util::io::poll_read_buf(tcp, cx, &mut fresh))?;
            this.ahead = fresh;
            this.is_busy = length >= FIRST_READ;
            this.has_ended = length == 0;
        }
        Poll::Ready(Ok(&this.ahead))
    }

    fn consume(mut self: Pin<&mut Self>, length: usize) {
        self.ahead.advance(length);
        if self.ahead.is_empty() {
            self.ahead = BytesMut::new();
        }
    }
}

impl AsyncRead for Socket {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let room = buf.remaining();
        if self.ahead.is_empty() && (!self.is_busy || room >= BULK_READ) {
            ready!(Self::tcp(&mut self.open)?.poll_read(cx, buf))?;
            self.is_busy = buf.remaining() == 0;
            self.has_ended = room > 0 && buf.remaining() == room;
        } else {
            let ahead = ready!(self.as_mut().poll_fill_buf(cx))?;
            let length = ahead.len().min(room);
            buf.put_slice(&ahead[..length]);
            self.consume(length);
        }
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Socket {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &[u8],
    ) -> Poll<io::Result<usize>> {
        Self::tcp(&mut self.open)?.poll_write(cx, buf)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bufs: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        match bufs {
            // `send` is cheaper than `writev`.
            [only] => self.poll_write(cx, only),
            _ => Self::tcp(&mut self.open)?.poll_write_vectored(cx, bufs),
        }
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        if self.has_ended {
            Poll::Ready(Ok(()))
        } else {
            Self::tcp(&mut self.open)?.poll_shutdown(cx)
        }
    }
}
