//! A response's head, and what it says of the body and of the connection (RFC 9112 sections 6.3 and 9.3).

use std::io;
use std::mem::MaybeUninit;
use std::time::Duration;

use bytes::BytesMut;
use http::header::{CONNECTION, CONTENT_LENGTH, TRANSFER_ENCODING};
use http::{HeaderMap, HeaderName, HeaderValue, Response, StatusCode};
use hyper::ext::ReasonPhrase;

use super::chunks::Chunks;
use super::garbled;
use super::receiving::Framing;

/// Interim responses count towards it, so that they cannot go on for ever.
const LONGEST_HEAD: usize = 128 << 10;
const MOST_FIELDS: usize = 500;
/// Room for the fields that the proxy adds.
const FIELDS_TO_COME: usize = 2;

pub struct Terms {
    pub framing: Framing,
    pub reusable: bool,
    /// From `Keep-Alive: timeout=5`.
    pub idle_timeout: Option<Duration>,
}

#[derive(Default)]
pub struct Parser {
    /// How much of the buffer is known to hold no whole head.
    searched: usize,
    interim_bytes: usize,
}

impl Parser {
    /// Takes the final response's head off the buffer, if all of it is there.
    pub fn take(&mut self, buffer: &mut BytesMut, is_head: bool) -> io::Result<Option<(Response<()>, Terms)>> {
        while let Some(length) = self.find_end(buffer) {
            self.interim_bytes += length;
            if self.interim_bytes > LONGEST_HEAD {
                return Err(garbled("its headers are too long"));
            }
            let head = parse(&buffer.split_to(length).freeze(), is_head)?;
            if !head.0.status().is_informational() || head.0.status() == StatusCode::SWITCHING_PROTOCOLS {
                return Ok(Some(head));
            }
        }
        match buffer.iter().zip(b"HTTP/1.").all(|(seen, wanted)| seen == wanted) {
            false => Err(garbled("it does not speak HTTP/1")),
            true if self.interim_bytes + buffer.len() > LONGEST_HEAD => Err(garbled("its headers are too long")),
            true => Ok(None),
        }
    }

    fn find_end(&mut self, buffer: &[u8]) -> Option<usize> {
        let from = self.searched.saturating_sub(2);
        let end = memchr::memchr_iter(b'\n', &buffer[from..]).find_map(|at| match buffer[from + at + 1..] {
            [b'\n', ..] => Some(from + at + 2),
            [b'\r', b'\n', ..] => Some(from + at + 3),
            _ => None,
        });
        self.searched = if end.is_some() { 0 } else { buffer.len() };
        end.filter(|_| buffer.starts_with(b"HTTP/1."))
    }
}

fn parse(text: &bytes::Bytes, is_head: bool) -> io::Result<(Response<()>, Terms)> {
    let (mut seen, mut room) = (httparse::Response::new(&mut []), [const { MaybeUninit::uninit() }; MOST_FIELDS]);
    let outcome = httparse::ParserConfig::default()
        .ignore_invalid_headers_in_responses(true)
        .parse_response_with_uninit_headers(&mut seen, text, &mut room);
    if outcome.map_err(garbled)? != httparse::Status::Complete(text.len()) {
        return Err(garbled("its headers are malformed"));
    }
    let status = StatusCode::from_u16(seen.code.unwrap_or_default()).map_err(garbled)?;
    let mut response = Response::new(());
    *response.status_mut() = status;
    if let Some(reason) = seen.reason.filter(|reason| !reason.is_empty() && Some(*reason) != status.canonical_reason())
        && let Ok(reason) = ReasonPhrase::try_from(reason.as_bytes())
    {
        response.extensions_mut().insert(reason);
    }

    let (mut headers, mut facts) = (HeaderMap::with_capacity(seen.headers.len() + FIELDS_TO_COME), Facts::default());
    for field in seen.headers.iter() {
        let name = HeaderName::from_bytes(field.name.as_bytes()).map_err(garbled)?;
        if facts.note(&name, field.value)? {
            headers.append(name, HeaderValue::from_maybe_shared(text.slice_ref(field.value)).map_err(garbled)?);
        }
    }
    let (is_old, is_ambiguous) = (seen.version == Some(0), facts.chunked && facts.length.is_some());
    if is_ambiguous {
        headers.remove(CONTENT_LENGTH);
    }
    *response.headers_mut() = headers;
    let framing = match (status.as_u16(), facts.length) {
        _ if is_head => Framing::Length(0),
        (..200 | 204 | 304, _) => Framing::Length(0),
        _ if facts.chunked && is_old => return Err(garbled("HTTP/1.0 has no Transfer-Encoding")),
        _ if facts.chunked => Framing::Chunked(Chunks::default()),
        (_, Some(length)) => Framing::Length(length),
        (_, None) => Framing::UntilClose,
    };
    // Where a body is announced that must not exist, it may yet arrive and pass for the next response.
    let announces_too_much = status == StatusCode::NO_CONTENT && (facts.chunked || facts.length > Some(0));
    let reusable = !facts.close && (facts.keep_alive || !is_old) && !is_ambiguous && !announces_too_much;
    Ok((response, Terms { framing, reusable, idle_timeout: facts.idle_timeout }))
}

#[derive(Default)]
struct Facts {
    length: Option<u64>,
    chunked: bool,
    close: bool,
    keep_alive: bool,
    idle_timeout: Option<Duration>,
}

impl Facts {
    /// Says whether the field has anything left to tell the rest of the proxy.
    fn note(&mut self, name: &HeaderName, value: &[u8]) -> io::Result<bool> {
        let items = || value.split(|byte| *byte == b',').map(<[u8]>::trim_ascii);
        if name == CONTENT_LENGTH {
            let length = number(value).filter(|length| self.length.is_none_or(|earlier| earlier == *length));
            return Ok(self
                .length
                .replace(length.ok_or_else(|| garbled("its Content-Length is not valid"))?)
                .is_none());
        } else if name == TRANSFER_ENCODING {
            if std::mem::replace(&mut self.chunked, true) || !value.eq_ignore_ascii_case(b"chunked") {
                return Err(garbled("its Transfer-Encoding is not plain chunked"));
            }
        } else if name == CONNECTION {
            let mut names_others = false;
            for item in items() {
                let [close, keep_alive] = [&b"close"[..], b"keep-alive"].map(|word| item.eq_ignore_ascii_case(word));
                (self.close, self.keep_alive) = (self.close | close, self.keep_alive | keep_alive);
                names_others |= !close && !keep_alive;
            }
            return Ok(names_others);
        } else if name.as_str() == "keep-alive" {
            self.idle_timeout =
                items().find_map(|item| number(item.strip_prefix(b"timeout=")?)).map(Duration::from_secs);
        } else {
            return Ok(true);
        }
        Ok(false)
    }
}

fn number(digits: &[u8]) -> Option<u64> {
    let sum = digits
        .iter()
        .try_fold(0_u64, |sum, digit| sum.checked_mul(10)?.checked_add(char::from(*digit).to_digit(10)?.into()));
    sum.filter(|sum| !digits.is_empty() && *sum < 1 << 62)
}
