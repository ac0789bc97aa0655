//! Takes the chunked coding off a body (RFC 9112 section 7.1).

use std::io;

use bytes::{Buf, Bytes, BytesMut};
use http::{HeaderMap, HeaderName, HeaderValue};
use http_body::Frame;

use super::garbled;

const LONGEST_SIZE_LINE: usize = 4096;
const LONGEST_TRAILERS: usize = 16 << 10;

#[derive(Default, PartialEq)]
pub enum Chunks {
    #[default]
    Size,
    Data(u64),
    EndOfData,
    Trailers,
    Ended,
}

impl Chunks {
    /// `None` when more must be read, or the body has ended.
    pub fn take(&mut self, buffer: &mut BytesMut) -> io::Result<Option<Frame<Bytes>>> {
        while !buffer.is_empty() {
            match *self {
                Self::Size => {
                    let line = &buffer[..buffer.len().min(LONGEST_SIZE_LINE)];
                    // httparse reads an empty line as the last chunk.
                    let size = httparse::parse_chunk_size(line).ok().filter(|_| line[0].is_ascii_hexdigit());
                    match size {
                        Some(httparse::Status::Complete((length, size))) => {
                            buffer.advance(length);
                            *self = if size == 0 { Self::Trailers } else { Self::Data(size) };
                        }
                        Some(httparse::Status::Partial) if line.len() < LONGEST_SIZE_LINE => break,
                        _ => return Err(garbled("a chunk's size is not valid")),
                    }
                }
                Self::Data(left) => {
                    let data = buffer.split_to(left.min(buffer.len() as u64) as usize).freeze();
                    *self =
                        if data.len() as u64 == left { Self::EndOfData } else { Self::Data(left - data.len() as u64) };
                    return Ok(Some(Frame::data(data)));
                }
                Self::EndOfData if buffer[..] == *b"\r" => break,
                Self::EndOfData if buffer.starts_with(b"\r\n") => {
                    buffer.advance(2);
                    *self = Self::Size;
                }
                Self::EndOfData => return Err(garbled("a chunk is longer than its size")),
                Self::Trailers => return self.take_trailers(buffer),
                Self::Ended => break,
            }
        }
        Ok(None)
    }

    fn take_trailers(&mut self, buffer: &mut BytesMut) -> io::Result<Option<Frame<Bytes>>> {
        let (text, mut room) = (&buffer[..buffer.len().min(LONGEST_TRAILERS)], [httparse::EMPTY_HEADER; 64]);
        let (length, fields) = match httparse::parse_headers(text, &mut room).map_err(garbled)? {
            httparse::Status::Complete(found) => found,
            httparse::Status::Partial if text.len() < LONGEST_TRAILERS => return Ok(None),
            httparse::Status::Partial => return Err(garbled("its trailers are too long")),
        };
        let mut trailers = HeaderMap::new();
        for field in fields {
            let name = HeaderName::try_from(field.name).map_err(garbled)?;
            trailers.append(name, HeaderValue::from_bytes(field.value).map_err(garbled)?);
        }
        buffer.advance(length);
        *self = Self::Ended;
        Ok((!trailers.is_empty()).then(|| Frame::trailers(trailers)))
    }
}
