//! Percent-encoding, as nginx and Traefik do it.

use percent_encoding::{
    AsciiSet, CONTROLS, NON_ALPHANUMERIC, PercentEncode, percent_decode, percent_encode,
    percent_encode_byte,
};

const UNSAFE: &AsciiSet = &CONTROLS.add(b' ').add(b'"').add(b'#').add(b'<').add(b'>');

/// What nginx escapes when it writes out a decoded path.
pub const ESCAPED_IN_PATH: &AsciiSet = &UNSAFE
    .add(b'%')
    .add(b'?')
    .add(b'\\')
    .add(b'^')
    .add(b'`')
    .add(b'{')
    .add(b'|')
    .add(b'}');

pub const ESCAPED_IN_QUERY: &AsciiSet = &ESCAPED_IN_PATH.add(b'&').add(b'+').add(b';');

/// All but the unreserved characters of RFC 3986.
pub const ESCAPED_IN_ARGUMENT: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'-')
    .remove(b'.')
    .remove(b'_')
    .remove(b'~');

pub fn escape_path(path: &[u8]) -> PercentEncode<'_> {
    percent_encode(path, ESCAPED_IN_PATH)
}

/// For text that is already an address, but may have had decoded parts put into it.
pub fn escape_unsafe(text: &[u8]) -> PercentEncode<'_> {
    percent_encode(text, UNSAFE)
}

/// The path and the query, which is empty without a `?`.
pub fn split_query(target: &[u8]) -> (&[u8], &[u8]) {
    match target.iter().position(|byte| *byte == b'?') {
        Some(mark) => (&target[..mark], &target[mark + 1..]),
        None => (target, b""),
    }
}

/// Appends a path with normal escapes, and without dot segments or empty ones. An escaped slash
/// stays one.
pub fn put_clean_path(out: &mut Vec<u8>, path: &[u8]) {
    let root = out.len() + 1;
    out.push(b'/');
    let mut segments = path.split(|byte| *byte == b'/').peekable();
    while let Some(segment) = segments.next() {
        let start = out.len();
        put_with_normal_escapes(out, segment);
        match &out[start..] {
            b"" | b"." => out.truncate(start),
            b".." => {
                let parents = &out[root..start.saturating_sub(1).max(root)];
                let slash = parents.iter().rposition(|byte| *byte == b'/');
                out.truncate(slash.map_or(root, |slash| root + slash + 1));
            }
            _ => out.extend(segments.peek().map(|_| b'/')),
        }
    }
}

/// Appends a path with its escapes in the normal form of RFC 3986 section 6.2.2.
pub fn put_with_normal_escapes(out: &mut Vec<u8>, mut rest: &[u8]) {
    while let Some(&first) = rest.first() {
        let is_escape = first == b'%'
            && rest
                .get(1..3)
                .is_some_and(|digits| digits.iter().all(u8::is_ascii_hexdigit));
        let (token, after) = rest.split_at(if is_escape { 3 } else { 1 });
        match percent_decode(token).next().filter(|_| is_escape) {
            Some(byte) if byte.is_ascii_alphanumeric() || b"-._~".contains(&byte) => out.push(byte),
            Some(byte) => out.extend(percent_encode_byte(byte).bytes()),
            None if first.is_ascii_alphanumeric() => out.push(first),
            None => out.extend(escape_path(token).flat_map(str::bytes)),
        }
        rest = after;
    }
}
