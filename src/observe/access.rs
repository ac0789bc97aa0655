//! One worker's access log: formats lines, and hands them on in batches.

use std::cell::RefCell;
use std::time::Duration;

use tokio::sync::Notify;

use super::Output;
use crate::config::{Escape, LogFormat};
use crate::model::{Part, Variable};

/// nginx takes no longer line or header. A few bytes of HTTP/2 can stand for 64 KiB.
const MAX_VALUE: usize = 8 << 10;
const BATCH_BYTES: usize = 32 << 10;
const BATCH_TIME: Duration = Duration::from_millis(50);

pub struct AccessLog {
    pub needs_response_headers: bool,
    format: LogFormat,
    output: Output,
    batch: RefCell<Vec<u8>>,
    batch_begun: Notify,
}

impl AccessLog {
    pub fn new(format: LogFormat, output: Output) -> Self {
        let needs_response_headers = format.template.variables().any(|variable| {
            matches!(
                variable,
                Variable::SentHeader(_)
                    | Variable::UpstreamHeader(_)
                    | Variable::UpstreamCookie(_)
                    | Variable::Own(_)
                    | Variable::Redefined(..)
                    | Variable::BytesSent
            )
        });
        Self { needs_response_headers, format, output, batch: RefCell::default(), batch_begun: Notify::new() }
    }

    /// `value` appends a variable's value to the buffer that it is given.
    pub fn record(&self, value: impl Fn(&Variable, &mut Vec<u8>)) {
        let mut batch = self.batch.borrow_mut();
        if batch.is_empty() {
            self.batch_begun.notify_one();
        }
        for part in &self.format.template.0 {
            match part {
                Part::Text(text) => batch.extend_from_slice(text.as_bytes()),
                Part::Variable(variable) => {
                    let start = batch.len();
                    value(variable, &mut batch);
                    // nginx logs a dash for what is missing, but these are merely empty.
                    if batch.len() > start
                        || !matches!(
                            variable,
                            Variable::Https | Variable::IsArgs | Variable::HostPort | Variable::Http2 | Variable::Http3
                        )
                    {
                        escape_from(&mut batch, start, self.format.escape);
                    }
                }
            }
        }
        batch.push(b'\n');
        if batch.len() >= BATCH_BYTES {
            self.output.send(std::mem::take(&mut batch));
        }
    }

    pub async fn flush_regularly(&self) {
        loop {
            self.flush();
            self.batch_begun.notified().await;
            tokio::time::sleep(BATCH_TIME).await;
        }
    }

    pub fn flush(&self) {
        let batch = self.batch.take();
        if !batch.is_empty() {
            self.output.send(batch);
        }
    }
}

/// Escapes the value that begins at `start`. No mode lets a control character through.
fn escape_from(line: &mut Vec<u8>, start: usize, escape: Escape) {
    if line.len() == start && escape == Escape::Default {
        return line.push(b'-');
    }
    line.truncate(start + MAX_VALUE);
    if line[start..].iter().all(|byte| matches!(byte, b' '..=b'~') && !matches!(byte, b'"' | b'\\')) {
        return;
    }
    let value = line.split_off(start);
    if escape == Escape::Json {
        let quoted = serde_json::Value::from(String::from_utf8_lossy(&value)).to_string();
        return line.extend_from_slice(&quoted.as_bytes()[1..quoted.len() - 1]);
    }
    for byte in value {
        if byte.is_ascii_control() || (escape == Escape::Default && (!byte.is_ascii() || byte == b'"' || byte == b'\\'))
        {
            let digit = |nibble: u8| b"0123456789ABCDEF"[usize::from(nibble)];
            line.extend_from_slice(&[b'\\', b'x', digit(byte >> 4), digit(byte & 15)]);
        } else {
            line.push(byte);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_value_can_end_a_line() {
        for (escape, expected) in
            [(Escape::Default, r"a\x22\x5C\x0A\xC3\xA9"), (Escape::Json, r#"a\"\\\né"#), (Escape::None, r#"a"\\x0Aé"#)]
        {
            let mut line = "a\"\\\né".as_bytes().to_vec();
            escape_from(&mut line, 0, escape);
            assert_eq!(String::from_utf8(line).unwrap(), expected);
        }
    }

    #[test]
    fn a_long_value_is_cut() {
        let mut line = [b"before ".to_vec(), vec![0xFF; 60_000]].concat();
        escape_from(&mut line, 7, Escape::Default);
        assert_eq!(line.len(), 7 + 4 * MAX_VALUE);
    }
}
