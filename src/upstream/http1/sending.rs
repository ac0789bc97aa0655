//! A request on its way out: its head, and its body in the framing that the head states.

use std::future::poll_fn;
use std::io::{Cursor, IoSlice, Write};
use std::pin::Pin;
use std::rc::Rc;
use std::task::{Context, Poll, ready};

use bytes::buf::Chain;
use bytes::{Buf, Bytes};
use http::{HeaderName, Method};
use http_body::Body;
use tokio::io::AsyncWrite;
use tokio_util::task::AbortOnDropHandle;

use super::Line;
use crate::upstream::{Fault, SILENCE_LIMIT, SendFailure, UploadBody};

/// Text of ours, the client's data, and the line end after a chunk.
type Queue = Chain<Chain<Cursor<Vec<u8>>, Bytes>, &'static [u8]>;

pub struct Sending {
    queue: Queue,
    /// `None` once its end is in the queue.
    body: Option<UploadBody>,
    /// What is left of the stated length. `None` for a chunked body.
    left: Option<u64>,
    trailers: Vec<HeaderName>,
    is_head: bool,
    /// Moves whenever the backend may have been sent something.
    progress: u64,
}

impl Sending {
    /// `target` must have no space or control character.
    pub fn begin(method: &Method, target: &str) -> Self {
        let mut text = Vec::with_capacity(1024);
        for part in [method.as_str(), " ", target, " HTTP/1.1\r\n"] {
            text.extend_from_slice(part.as_bytes());
        }
        let queue = Cursor::new(text).chain(Bytes::new()).chain(&b""[..]);
        Self { queue, body: None, left: None, trailers: Vec::new(), is_head: method == Method::HEAD, progress: 0 }
    }

    /// `value` must be valid in a header. The name goes out in `Title-Case`.
    pub fn field(&mut self, name: &HeaderName, value: &[u8]) {
        let text = self.text();
        let start = text.len();
        text.extend_from_slice(name.as_str().as_bytes());
        for word in text[start..].split_mut(|letter| *letter == b'-') {
            word.iter_mut().take(1).for_each(u8::make_ascii_uppercase);
        }
        text.extend_from_slice(b": ");
        text.extend_from_slice(value);
        text.extend_from_slice(b"\r\n");
    }

    /// Ends the head. Without a length the body is chunked, and may have the named trailers.
    pub fn end_with(&mut self, body: UploadBody, length: Option<u64>, trailers: Vec<HeaderName>) {
        match length {
            Some(length) => self.field(&http::header::CONTENT_LENGTH, itoa::Buffer::new().format(length).as_bytes()),
            None => self.field(&http::header::TRANSFER_ENCODING, b"chunked"),
        }
        (self.body, self.left, self.trailers) = (Some(body), length, trailers);
        self.end();
    }

    pub fn end(&mut self) {
        self.text().extend_from_slice(b"\r\n");
    }

    pub(super) fn is_head(&self) -> bool {
        self.is_head
    }

    pub(super) fn has_begun(&self) -> bool {
        self.progress > 0
    }

    /// Ready when all has been sent.
    pub(super) fn poll(&mut self, line: &Line, cx: &mut Context<'_>) -> Poll<Result<(), SendFailure>> {
        let wire = &mut *line.wire.borrow_mut();
        loop {
            let is_awaiting_client = self.is_due_for_more() && self.poll_body(cx)?.is_pending();
            let outcome = if self.queue.has_remaining() {
                // TLS may fail after part of the data has left.
                self.progress += u64::from(wire.is_encrypted());
                let mut parts = [IoSlice::new(&[]); 3];
                let written = match self.queue.chunks_vectored(&mut parts) {
                    1 => Pin::new(&mut *wire).poll_write(cx, &parts[0]),
                    count => Pin::new(&mut *wire).poll_write_vectored(cx, &parts[..count]),
                };
                ready!(written).map(|length| {
                    self.queue.advance(length);
                    self.progress += 1;
                })
            } else if is_awaiting_client || self.body.is_none() {
                match ready!(Pin::new(&mut *wire).poll_flush(cx)) {
                    Ok(()) if is_awaiting_client => return Poll::Pending,
                    Ok(()) => break,
                    failed => failed,
                }
            } else {
                Ok(())
            };
            outcome.map_err(|error| SendFailure {
                fault: if self.has_begun() { Fault::Lost } else { Fault::NotSent },
                reason: error.to_string(),
            })?;
        }
        line.sent.set(true);
        Poll::Ready(Ok(()))
    }

    /// Sends the rest in a task of its own, because the response is read only as fast as the client takes it.
    pub(super) fn carry_on(mut self, line: Rc<Line>) -> AbortOnDropHandle<()> {
        AbortOnDropHandle::new(tokio::task::spawn_local(async move {
            loop {
                let before = self.progress;
                match tokio::time::timeout(SILENCE_LIMIT, poll_fn(|cx| self.poll(&line, cx))).await {
                    Ok(Ok(())) => return,
                    // While the response runs, its own timeout applies.
                    Err(_) if self.progress != before || Rc::strong_count(&line) > 1 => {}
                    _ => break,
                }
            }
            line.wire.borrow().stop_sending();
        }))
    }

    fn text(&mut self) -> &mut Vec<u8> {
        self.queue.first_mut().first_mut().get_mut()
    }

    /// The first part of a body joins the head, and so costs no write of its own.
    fn is_due_for_more(&self) -> bool {
        self.body.is_some() && !self.queue.first_ref().last_ref().has_remaining() && self.queue.last_ref().is_empty()
    }

    fn poll_body(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), SendFailure>> {
        let broke = |reason: String| SendFailure { fault: Fault::ClientBroke, reason };
        let Some(body) = &mut self.body else { return Poll::Ready(Ok(())) };
        let frame = ready!(Pin::new(body).poll_frame(cx)).transpose().map_err(|error| broke(error.to_string()))?;
        let cursor = self.queue.first_mut().first_mut();
        if !cursor.has_remaining() {
            cursor.get_mut().clear();
            cursor.set_position(0);
        }
        match (frame.map(http_body::Frame::into_data), self.left) {
            (Some(Ok(data)), _) if data.is_empty() => {}
            (Some(Ok(data)), Some(left)) => {
                let left = left.checked_sub(data.len() as u64).ok_or_else(|| broke("the body is too long".into()))?;
                (self.left, *self.queue.first_mut().last_mut()) = (Some(left), data);
                self.body.take_if(|body| left == 0 && body.is_end_stream());
            }
            (Some(Ok(data)), None) => {
                let _ = write!(self.text(), "{:X}\r\n", data.len());
                (*self.queue.last_mut(), *self.queue.first_mut().last_mut()) = (b"\r\n", data);
            }
            (_, Some(0)) => self.body = None,
            (_, Some(_)) => return Poll::Ready(Err(broke("the body is too short".into()))),
            (last, None) => {
                self.text().extend_from_slice(b"0\r\n");
                let sent = last.and_then(|last| last.err()?.into_trailers().ok()).unwrap_or_default();
                for name in std::mem::take(&mut self.trailers) {
                    sent.get_all(&name).iter().for_each(|value| self.field(&name, value.as_bytes()));
                }
                self.end();
                self.body = None;
            }
        }
        Poll::Ready(Ok(()))
    }
}
