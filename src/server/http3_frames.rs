//! Watches HTTP/3's framing on its way into the h3 crate, which collects a frame of any declared
//! size in memory, and panics on a body that ends in the middle of one.

use std::task::{Context, Poll, ready};

use bytes::Bytes;
use h3::quic::{self, ConnectionErrorIncoming, StreamErrorIncoming, StreamId, WriteBuf};

const DATA: u64 = 0;
const CONTROL_STREAM: u64 = 0;
/// For every frame but DATA, which is streamed.
const LARGEST_FRAME: u64 = 128 << 10;

/// A connection or a stream of h3-quinn's.
pub struct Checked<T> {
    inner: T,
    framing: Framing,
}

#[derive(Default)]
struct Framing {
    expecting: Expecting,
    /// The variable-length integer that is being read: its value so far, and its bytes to come.
    number: Option<(u64, u8)>,
}

#[derive(Default, Clone, Copy, PartialEq)]
enum Expecting {
    StreamType,
    #[default]
    FrameType,
    Length {
        of: u64,
    },
    Payload(u64),
    /// A stream that has no frames.
    Anything,
}

impl Framing {
    fn feed(&mut self, mut bytes: &[u8]) -> Result<(), &'static str> {
        while let [byte, rest @ ..] = bytes {
            match self.expecting {
                Expecting::Anything => break,
                Expecting::Payload(left) => {
                    let taken = bytes.len().min(left.try_into().unwrap_or(usize::MAX));
                    self.expect_payload(left - taken as u64);
                    bytes = &bytes[taken..];
                }
                _ => {
                    // RFC 9000 section 16.
                    let (value, left) =
                        self.number.take().map_or((u64::from(byte & 0x3F), (1 << (byte >> 6)) - 1), |(value, left)| {
                            (value << 8 | u64::from(*byte), left - 1)
                        });
                    if left > 0 {
                        self.number = Some((value, left))
                    } else {
                        self.take_number(value)?
                    }
                    bytes = rest;
                }
            }
        }
        Ok(())
    }

    fn take_number(&mut self, value: u64) -> Result<(), &'static str> {
        match self.expecting {
            Expecting::StreamType => {
                self.expecting = if value == CONTROL_STREAM { Expecting::FrameType } else { Expecting::Anything }
            }
            Expecting::Length { of } if of != DATA && value > LARGEST_FRAME => {
                return Err("a frame is larger than 128 KiB");
            }
            Expecting::Length { .. } => self.expect_payload(value),
            _ => self.expecting = Expecting::Length { of: value },
        }
        Ok(())
    }

    fn expect_payload(&mut self, left: u64) {
        self.expecting = if left == 0 { Expecting::FrameType } else { Expecting::Payload(left) };
    }

    fn end(&self) -> Result<(), &'static str> {
        if matches!(self.expecting, Expecting::Payload(_)) {
            Err("a stream ends in the middle of a frame")
        } else {
            Ok(())
        }
    }
}

impl<T> Checked<T> {
    pub fn new(inner: T) -> Self {
        Self { inner, framing: Framing::default() }
    }
}

type Streamed<T> = Poll<Result<T, StreamErrorIncoming>>;

impl<T: quic::RecvStream<Buf = Bytes>> quic::RecvStream for Checked<T> {
    type Buf = Bytes;

    fn poll_data(&mut self, cx: &mut Context<'_>) -> Streamed<Option<Bytes>> {
        let data = ready!(self.inner.poll_data(cx))?;
        let verdict = match &data {
            Some(data) => self.framing.feed(data),
            None => self.framing.end(),
        };
        let fatal = |why: &str| StreamErrorIncoming::ConnectionErrorIncoming {
            connection_error: ConnectionErrorIncoming::InternalError(why.into()),
        };
        Poll::Ready(verdict.map(|()| data).map_err(fatal))
    }

    fn stop_sending(&mut self, code: u64) {
        self.inner.stop_sending(code);
    }

    fn recv_id(&self) -> StreamId {
        self.inner.recv_id()
    }
}

impl<T: quic::SendStream<Bytes>> quic::SendStream<Bytes> for Checked<T> {
    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Streamed<()> {
        self.inner.poll_ready(cx)
    }

    fn send_data<D: Into<WriteBuf<Bytes>>>(&mut self, data: D) -> Result<(), StreamErrorIncoming> {
        self.inner.send_data(data)
    }

    fn poll_finish(&mut self, cx: &mut Context<'_>) -> Streamed<()> {
        self.inner.poll_finish(cx)
    }

    fn reset(&mut self, code: u64) {
        self.inner.reset(code);
    }

    fn send_id(&self) -> StreamId {
        self.inner.send_id()
    }
}

impl quic::BidiStream<Bytes> for Checked<h3_quinn::BidiStream<Bytes>> {
    type SendStream = h3_quinn::SendStream<Bytes>;
    type RecvStream = Checked<h3_quinn::RecvStream>;

    fn split(self) -> (Self::SendStream, Self::RecvStream) {
        let (sending, inner) = self.inner.split();
        (sending, Checked { inner, framing: self.framing })
    }
}

impl<T: quic::OpenStreams<Bytes, BidiStream: quic::RecvStream<Buf = Bytes>>> quic::OpenStreams<Bytes> for Checked<T> {
    type BidiStream = Checked<T::BidiStream>;
    type SendStream = T::SendStream;

    fn poll_open_bidi(&mut self, cx: &mut Context<'_>) -> Streamed<Self::BidiStream> {
        self.inner.poll_open_bidi(cx).map_ok(Checked::new)
    }

    fn poll_open_send(&mut self, cx: &mut Context<'_>) -> Streamed<Self::SendStream> {
        self.inner.poll_open_send(cx)
    }

    fn close(&mut self, code: h3::error::Code, reason: &[u8]) {
        self.inner.close(code, reason);
    }
}

impl quic::Connection<Bytes> for Checked<h3_quinn::Connection> {
    type RecvStream = Checked<h3_quinn::RecvStream>;
    type OpenStreams = Checked<h3_quinn::OpenStreams>;

    fn poll_accept_recv(&mut self, cx: &mut Context<'_>) -> Poll<Result<Self::RecvStream, ConnectionErrorIncoming>> {
        quic::Connection::<Bytes>::poll_accept_recv(&mut self.inner, cx)
            .map_ok(|inner| Checked { inner, framing: Framing { expecting: Expecting::StreamType, number: None } })
    }

    fn poll_accept_bidi(&mut self, cx: &mut Context<'_>) -> Poll<Result<Self::BidiStream, ConnectionErrorIncoming>> {
        self.inner.poll_accept_bidi(cx).map_ok(Checked::new)
    }

    fn opener(&self) -> Self::OpenStreams {
        Checked::new(quic::Connection::<Bytes>::opener(&self.inner))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_data_frames_may_be_large_and_none_may_be_cut_however_the_bytes_arrive() {
        let million = [0x80, 0x0F, 0x42, 0x40];
        for (stream, fed, ended) in [
            ([&[1, 2, 9, 9, 0, 0x40, 1, 9][..]].concat(), true, true),
            ([&[1, 0, 0][..], &million, &[9; 5]].concat(), true, false),
            ([&[0, 1, 9, 1][..], &million].concat(), false, true),
            ([&[0x40, 0x21][..], &million].concat(), false, true),
        ] {
            for size in [1, 3, 100] {
                let mut framing = Framing::default();
                assert_eq!(
                    (stream.chunks(size).try_for_each(|chunk| framing.feed(chunk)).is_ok(), framing.end().is_ok()),
                    (fed, ended),
                    "{stream:?}"
                );
            }
        }
    }
}
