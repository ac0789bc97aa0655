//! HTTP/1's syntax, as both the server and the client to backends need it.

mod chunked;
mod error;
mod fields;
mod framing;
mod spelling;
mod write_buffer;

pub use chunked::ChunkedDecoder;
pub use error::malformed;
pub use fields::{
    HeadSearch, Lines, field_value, note_length, parse_length, read_response_fields, split_field,
};
pub use framing::Framing;
pub use spelling::{SpellingCursor, Spellings};
pub use write_buffer::WriteBuffer;
