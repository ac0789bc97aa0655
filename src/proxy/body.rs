//! A response's body. It carries the exchange along, so that the log line is written when it ends.

use std::pin::Pin;
use std::task::{Context, Poll};

use bytes::Bytes;
use http_body::{Body, Frame, SizeHint};

use super::exchange::Exchange;
use crate::upstream::{BoxError, Download};

type Next = Poll<Option<Result<Frame<Bytes>, BoxError>>>;

pub enum Content {
    Own(Bytes),
    Backend(Download),
    /// A file, or anything that is being compressed.
    Stream(Pin<Box<dyn Body<Data = Bytes, Error = BoxError>>>),
}

impl Body for Content {
    type Data = Bytes;
    type Error = BoxError;

    fn poll_frame(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Next {
        match self.get_mut() {
            Self::Own(bytes) => Poll::Ready((!bytes.is_empty()).then(|| Ok(Frame::data(std::mem::take(bytes))))),
            Self::Backend(download) => Pin::new(download).poll_frame(cx),
            Self::Stream(stream) => stream.as_mut().poll_frame(cx),
        }
    }

    fn is_end_stream(&self) -> bool {
        match self {
            Self::Own(bytes) => bytes.is_empty(),
            Self::Backend(download) => download.is_end_stream(),
            Self::Stream(_) => false,
        }
    }

    /// Our own length is in the headers, where it stays right for HEAD.
    fn size_hint(&self) -> SizeHint {
        if let Self::Backend(download) = self { download.size_hint() } else { SizeHint::default() }
    }
}

pub struct ResponseBody {
    content: Content,
    exchange: Box<Exchange>,
    /// It has handed over a frame, and the client has not made room for the next.
    awaits_client: bool,
}

impl ResponseBody {
    pub(super) fn new(content: Content, exchange: Box<Exchange>) -> Self {
        Self { content, exchange, awaits_client: false }
    }

    fn note_awaiting(&mut self, awaits_client: bool) {
        self.exchange.connection.note_sending(std::mem::replace(&mut self.awaits_client, awaits_client), awaits_client);
    }
}

impl Body for ResponseBody {
    type Data = Bytes;
    type Error = BoxError;

    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Next {
        let next = Pin::new(&mut self.content).poll_frame(cx);
        match &next {
            Poll::Ready(Some(Ok(frame))) => {
                self.exchange.body_bytes_sent += frame.data_ref().map_or(0, |data| data.len() as u64)
            }
            Poll::Ready(Some(Err(error))) => {
                tracing::debug!("{}: a response broke off: {error}", self.exchange.host);
                self.exchange.connection.is_cut_short.set(self.exchange.head.version == http::Version::HTTP_10);
            }
            _ => {}
        }
        self.note_awaiting(next.is_ready());
        next
    }

    fn is_end_stream(&self) -> bool {
        self.content.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.content.size_hint()
    }
}

impl Drop for ResponseBody {
    fn drop(&mut self) {
        self.note_awaiting(false);
    }
}
