//! A response's body. It carries the exchange along, so that the log line is written when it ends.

use std::pin::Pin;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use http_body::{Body, Frame, SizeHint};

use super::exchange::Exchange;
use crate::upstream::{BoxError, Download};

pub enum Content {
    Own(Bytes),
    Backend(Download),
}

pub struct ResponseBody {
    content: Content,
    exchange: Box<Exchange>,
}

impl ResponseBody {
    pub(super) fn new(content: Content, exchange: Box<Exchange>) -> Self {
        Self { content, exchange }
    }
}

impl Body for ResponseBody {
    type Data = Bytes;
    type Error = BoxError;

    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, BoxError>>> {
        let next = match &mut self.content {
            Content::Own(bytes) => (!bytes.is_empty()).then(|| Ok(Frame::data(std::mem::take(bytes)))),
            Content::Backend(download) => ready!(Pin::new(download).poll_frame(cx)),
        };
        match &next {
            Some(Ok(frame)) => self.exchange.body_bytes_sent += frame.data_ref().map_or(0, |data| data.len() as u64),
            Some(Err(error)) => tracing::debug!("{}: a response broke off: {error}", self.exchange.host),
            None => {}
        }
        Poll::Ready(next)
    }

    fn is_end_stream(&self) -> bool {
        match &self.content {
            Content::Own(bytes) => bytes.is_empty(),
            Content::Backend(download) => download.is_end_stream(),
        }
    }

    fn size_hint(&self) -> SizeHint {
        match &self.content {
            // The length is in the headers, where it stays right for HEAD.
            Content::Own(_) => SizeHint::default(),
            Content::Backend(download) => download.size_hint(),
        }
    }
}
