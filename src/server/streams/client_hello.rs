//! The server name in the first bytes of a TLS connection.
//!
//! rustls refuses the hellos of TLS 1.0 and 1.1, which a container may well accept.

const HANDSHAKE_RECORD: u8 = 22;
const CLIENT_HELLO: u8 = 1;
const SERVER_NAME: [u8; 2] = [0, 0];
const HOST_NAME: u8 = 0;
/// The version and the random bytes.
const FIXED_PART: usize = 2 + 32;

#[derive(Debug, PartialEq)]
pub enum Hello {
    Incomplete,
    Malformed,
    /// In lower case, and empty for a client that names none.
    For(String),
}

/// A hello may be spread over any number of records (RFC 8446 section 5.1).
pub fn parse(bytes: &[u8]) -> Hello {
    let mut records = Fields(bytes);
    let mut message = Vec::new();
    loop {
        if records
            .0
            .first()
            .is_some_and(|kind| *kind != HANDSHAKE_RECORD)
        {
            return Hello::Malformed;
        }
        let Some(fragment) = records.take(3).and_then(|_| records.vector(2)) else {
            return Hello::Incomplete;
        };
        message.extend_from_slice(fragment.0);
        let mut fields = Fields(&message);
        if fields.take(1) != Some(&[CLIENT_HELLO]) {
            return Hello::Malformed;
        }
        if let Some(body) = fields.vector(3) {
            return server_name(body).map_or(Hello::Malformed, Hello::For);
        }
    }
}

fn server_name(mut body: Fields) -> Option<String> {
    body.take(FIXED_PART)?;
    let [_session, _ciphers, _compression] = [body.vector(1)?, body.vector(2)?, body.vector(1)?];
    let mut extensions = body.vector(2).unwrap_or(Fields(&[]));
    while let Some(kind) = extensions.take(2) {
        let mut extension = extensions.vector(2)?;
        if kind == SERVER_NAME {
            let mut names = extension.vector(2)?;
            (names.take(1)? == [HOST_NAME]).then_some(())?;
            let name = str::from_utf8(names.vector(2)?.0).ok()?;
            let is_host_name =
                name.len() <= 254 && name.bytes().all(|byte| byte.is_ascii_graphic());
            return is_host_name.then(|| name.trim_end_matches('.').to_ascii_lowercase());
        }
    }
    Some(String::new())
}

struct Fields<'a>(&'a [u8]);

impl<'a> Fields<'a> {
    fn take(&mut self, length: usize) -> Option<&'a [u8]> {
        self.0.split_off(..length)
    }

    /// A field that begins with its length, in this many bytes.
    fn vector(&mut self, length_size: usize) -> Option<Self> {
        let digits = self.take(length_size)?.iter();
        let length = digits.fold(0, |length, digit| length << 8 | usize::from(*digit));
        self.take(length).map(Self)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// As TLS 1.0 has it: no `signature_algorithms`, and perhaps no extensions at all.
    fn old_hello(name: Option<&str>) -> Vec<u8> {
        let sized = |bytes: &[u8]| [&(bytes.len() as u16).to_be_bytes(), bytes].concat();
        let extensions = name.map(|name| {
            let entry = [&[0][..], &sized(name.as_bytes())].concat();
            sized(&[&[0xff, 1, 0, 1, 0, 0, 0][..], &sized(&sized(&entry))].concat())
        });
        let fixed = [&[3, 1][..], &[7; 32], &[0, 0, 2, 0, 0x2f, 1, 0]].concat();
        let body = [fixed, extensions.unwrap_or_default()].concat();
        let message = [&[1, 0][..], &sized(&body)].concat();
        [&[22, 3, 1][..], &sized(&message)].concat()
    }

    #[test]
    fn an_old_clients_name_is_found_once_its_hello_is_whole() {
        let hello = old_hello(Some("Printer.Test."));
        assert_eq!(parse(&hello), Hello::For("printer.test".into()));
        assert!((0..hello.len()).all(|length| parse(&hello[..length]) == Hello::Incomplete));
        assert_eq!(parse(&old_hello(None)), Hello::For(String::new()));
        assert_eq!(parse(&old_hello(Some("a\n.test"))), Hello::Malformed);
        assert_eq!(parse(b"SSH-2.0"), Hello::Malformed);
    }

    #[test]
    fn no_damaged_hello_gives_a_name_that_is_not_in_it() {
        let hello = old_hello(Some("a.test"));
        for (place, byte) in
            (0..hello.len()).flat_map(|place| (0..=255).map(move |byte| (place, byte)))
        {
            let mut damaged = hello.clone();
            damaged[place] = byte;
            if let Hello::For(name) = parse(&damaged) {
                let text = String::from_utf8_lossy(&damaged).to_ascii_lowercase();
                assert!(text.contains(&name), "{byte} at {place}");
            }
        }
    }
}
