//! The letter case of field names. The RFCs say that it means nothing, and many devices depend on
//! it.

use http::header::{CONTENT_LENGTH, CONTENT_TYPE, DATE, SERVER};
use http::{HeaderMap, HeaderName};

/// The names of one message that were not spelled in the usual way. Most messages have none.
#[derive(Clone, Default)]
pub struct Spellings(Vec<OriginalCase>);

#[derive(Clone)]
struct OriginalCase {
    name: HeaderName,
    /// How many fields of that name come before it.
    occurrence: usize,
    spelling: Box<[u8]>,
}

impl Spellings {
    /// Called just before a field is appended to `headers`.
    pub fn note(&mut self, headers: &HeaderMap, name: &HeaderName, spelling: &[u8]) {
        if !is_usual(name, spelling) {
            let occurrence = headers.get_all(name).iter().count();
            self.0.push(OriginalCase {
                name: name.clone(),
                occurrence,
                spelling: spelling.into(),
            });
        }
    }

    pub fn forget(&mut self, name: &HeaderName) {
        self.0.retain(|unusual| unusual.name != name);
    }

    /// Keeps them with a backend's response. nginx writes some fields itself, and so always spells
    /// those alike.
    pub fn attach_to_response(mut self, head: &mut http::response::Parts) {
        self.0.retain(|unusual| {
            !matches!(unusual.name, SERVER | DATE | CONTENT_TYPE | CONTENT_LENGTH)
        });
        if !self.is_empty() {
            head.extensions.insert(self);
        }
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn cursor(&self) -> SpellingCursor<'_> {
        SpellingCursor {
            unusual: &self.0,
            previous: None,
            occurrence: 0,
        }
    }
}

/// Gives the names of a map's fields their spellings back, in the order in which the map lists
/// them.
#[derive(Default)]
pub struct SpellingCursor<'a> {
    unusual: &'a [OriginalCase],
    previous: Option<&'a HeaderName>,
    occurrence: usize,
}

impl<'a> SpellingCursor<'a> {
    /// `None` for the usual spelling.
    pub fn next(&mut self, name: &'a HeaderName) -> Option<&'a [u8]> {
        if self.unusual.is_empty() {
            return None;
        }
        let is_repeated = self.previous.replace(name) == Some(name);
        self.occurrence = if is_repeated { self.occurrence + 1 } else { 0 };
        let found = self
            .unusual
            .iter()
            .find(|unusual| unusual.occurrence == self.occurrence && unusual.name == name);
        found.map(|unusual| &*unusual.spelling)
    }
}

/// Appends the name as most programs write it. This is also what names from HTTP/2, which has no
/// case, become.
pub fn usual_spelling(name: &HeaderName, out: &mut Vec<u8>) {
    if let Some(spelling) = irregular(name) {
        return out.extend_from_slice(spelling.as_bytes());
    }
    let mut begins_word = true;
    out.extend(name.as_str().bytes().map(|letter| {
        let is_capital = std::mem::replace(&mut begins_word, letter == b'-');
        if is_capital {
            letter.to_ascii_uppercase()
        } else {
            letter
        }
    }));
}

fn is_usual(name: &HeaderName, spelling: &[u8]) -> bool {
    if let Some(usual) = irregular(name) {
        return usual.as_bytes() == spelling;
    }
    let mut begins_word = true;
    spelling.iter().all(|letter| {
        let is_capital = std::mem::replace(&mut begins_word, *letter == b'-');
        if is_capital {
            !letter.is_ascii_lowercase()
        } else {
            !letter.is_ascii_uppercase()
        }
    })
}

/// The well-known names that are not in `Title-Case`.
fn irregular(name: &HeaderName) -> Option<&'static str> {
    Some(match name.as_str() {
        "content-md5" => "Content-MD5",
        "dnt" => "DNT",
        "etag" => "ETag",
        "sec-websocket-accept" => "Sec-WebSocket-Accept",
        "sec-websocket-extensions" => "Sec-WebSocket-Extensions",
        "sec-websocket-key" => "Sec-WebSocket-Key",
        "sec-websocket-protocol" => "Sec-WebSocket-Protocol",
        "sec-websocket-version" => "Sec-WebSocket-Version",
        "soapaction" => "SOAPAction",
        "te" => "TE",
        "www-authenticate" => "WWW-Authenticate",
        _ => return None,
    })
}
