//! A response on its way to an HTTP/1 client.

use std::cell::RefCell;
use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use http::header::{CONNECTION, CONTENT_LENGTH};
use http::response::Parts;
use http::{HeaderMap, StatusCode};
use http_body::Body;
use hyper::ext::ReasonPhrase;

use super::client::Client;
use super::head::ResponseOptions;
use crate::http1::{SpellingCursor, Spellings, WriteBuffer, parse_length};
use crate::proxy::ResponseBody;
use crate::server::socket::Stream;

/// Room for a usual head and a small body.
const USUAL_SIZE: usize = 2 << 10;

pub struct ResponseWriter {
    output: WriteBuffer,
    state: State,
    accepts_trailers: bool,
    /// Whether the head has told the client that it may send another request.
    pub keeps_alive: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    /// What is left of it.
    Length(u64),
    Chunked,
    UntilClose,
    Ended,
    /// What came before the break is still sent.
    Aborted,
}

impl ResponseWriter {
    /// `before` is written ahead of the head.
    pub fn new(before: &[u8], head: &Parts, body: &ResponseBody, options: ResponseOptions) -> Self {
        let mut output = WriteBuffer::with_capacity(USUAL_SIZE);
        output.put(before);
        put_status_line(&mut output, head);
        let stated = put_fields(&mut output, head);
        let has_body = !options.is_head && !matches!(head.status.as_u16(), ..200 | 204 | 304);
        let state = match stated.length.or_else(|| body.size_hint().exact()) {
            _ if !has_body => State::Ended,
            Some(length) => {
                if stated.length.is_none() {
                    output.put_length(length);
                }
                if length == 0 {
                    State::Ended
                } else {
                    State::Length(length)
                }
            }
            None if options.accepts_chunked && body.allows_chunks() => {
                output.put(b"Transfer-Encoding: chunked\r\n");
                State::Chunked
            }
            None => State::UntilClose,
        };
        let keeps_alive = options.keeps_alive && !stated.close && state != State::UntilClose;
        output.put(match head.status {
            StatusCode::SWITCHING_PROTOCOLS => b"Connection: upgrade\r\n\r\n",
            _ if !keeps_alive => b"Connection: close\r\n\r\n",
            _ if !options.accepts_chunked => b"Connection: keep-alive\r\n\r\n",
            _ => b"\r\n",
        });
        Self {
            output,
            state,
            accepts_trailers: options.accepts_trailers,
            keeps_alive,
        }
    }

    /// Ready when all has been written. It fails if the client leaves or the body breaks off.
    pub fn poll<S: Stream>(
        &mut self,
        body: &mut ResponseBody,
        client: &RefCell<Client<S>>,
        cx: &mut Context<'_>,
    ) -> Poll<io::Result<()>> {
        loop {
            let is_awaiting_body = self.poll_fill(body, cx).is_pending();
            let is_due_for_more =
                !is_awaiting_body && !matches!(self.state, State::Ended | State::Aborted);
            let written = self.poll_write(&mut client.borrow_mut().stream, is_due_for_more, cx)?;
            if written.is_pending() {
                body.client_is_full(cx);
                return Poll::Pending;
            }
            match self.state {
                State::Ended => return Poll::Ready(Ok(())),
                State::Aborted => {
                    return Poll::Ready(Err(io::Error::other("the response broke off")));
                }
                _ if is_awaiting_body => {
                    ready!(client.borrow_mut().poll_closed(cx));
                    return Poll::Ready(Err(io::ErrorKind::ConnectionAborted.into()));
                }
                _ => {}
            }
        }
    }

    fn poll_write(
        &mut self,
        to: &mut impl Stream,
        has_more: bool,
        cx: &mut Context<'_>,
    ) -> Poll<io::Result<()>> {
        while !self.output.is_empty() {
            ready!(self.output.poll_write(to, cx))?;
        }
        if has_more {
            Poll::Ready(Ok(()))
        } else {
            Pin::new(to).poll_flush(cx)
        }
    }

    /// Takes what the body has ready, as far as there is room. So a small response leaves in one
    /// piece.
    fn poll_fill(&mut self, body: &mut ResponseBody, cx: &mut Context<'_>) -> Poll<()> {
        while self.output.has_room() && !matches!(self.state, State::Ended | State::Aborted) {
            self.state = match ready!(Pin::new(&mut *body).poll_frame(cx)) {
                Some(Ok(frame)) => match frame.into_data() {
                    Ok(data) => self.put_data(data),
                    Err(other) => self.put_end(other.trailers_ref()),
                },
                Some(Err(_)) => State::Aborted,
                None => self.put_end(None),
            };
        }
        Poll::Ready(())
    }

    fn put_data(&mut self, data: Bytes) -> State {
        match self.state {
            State::Chunked => self.output.put_chunk(data),
            State::Length(left) => {
                // More than was stated would pass for the next response.
                let Some(left) = left.checked_sub(data.len() as u64) else {
                    return State::Aborted;
                };
                self.output.put_data(data);
                return if left == 0 {
                    State::Ended
                } else {
                    State::Length(left)
                };
            }
            _ => self.output.put_data(data),
        }
        self.state
    }

    fn put_end(&mut self, trailers: Option<&HeaderMap>) -> State {
        match self.state {
            State::Length(_) => return State::Aborted,
            State::Chunked => {
                self.output.put(b"0\r\n");
                for (name, value) in trailers
                    .filter(|_| self.accepts_trailers)
                    .into_iter()
                    .flatten()
                {
                    self.output.put_field(name, None, value.as_bytes());
                }
                self.output.put(b"\r\n");
            }
            _ => {}
        }
        State::Ended
    }
}

fn put_status_line(output: &mut WriteBuffer, head: &Parts) {
    let usual_reason = || {
        head.status
            .canonical_reason()
            .unwrap_or_default()
            .as_bytes()
    };
    output.put(b"HTTP/1.1 ");
    output.put(head.status.as_str().as_bytes());
    output.put(b" ");
    output.put(
        head.extensions
            .get::<ReasonPhrase>()
            .map_or_else(usual_reason, ReasonPhrase::as_bytes),
    );
    output.put(b"\r\n");
}

#[derive(Default)]
struct StatedFields {
    length: Option<u64>,
    close: bool,
}

fn put_fields(output: &mut WriteBuffer, head: &Parts) -> StatedFields {
    let mut cursor = head
        .extensions
        .get::<Spellings>()
        .map_or_else(SpellingCursor::default, Spellings::cursor);
    let mut stated = StatedFields::default();
    for (name, value) in &head.headers {
        match *name {
            CONNECTION => {
                stated.close |= value == "close";
                continue;
            }
            CONTENT_LENGTH => stated.length = parse_length(value.as_bytes()),
            _ => {}
        }
        output.put_field(name, cursor.next(name), value.as_bytes());
    }
    stated
}
