//! The lines of `error.log`. They have nginx's words and order, because fail2ban's filters match
//! those.

use std::fmt::{self, Display};
use std::io::{self, ErrorKind};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::Arc;

use http::header::{HOST, REFERER};

use crate::model::{Destination, ErrorLogRule, LogLevel, Passwords, Syslog, Variable};
use crate::proxy::exchange::Exchange;
use crate::upstream::{Backend, Fault, SendFailure};

const MAX_VALUE: usize = 1024;

pub enum Limit {
    /// With the number of requests that the client is ahead of the rate.
    Requests {
        excess: f64,
    },
    Connections,
}

pub fn refused_by_limit(exchange: &Exchange, limit: Limit, zone: &str) {
    let zone = Quoted(zone.as_bytes());
    match limit {
        Limit::Requests { excess } => {
            let message = format_args!("limiting requests, excess: {excess:.3} by zone {zone}");
            write(
                exchange,
                exchange.rules().limits.rate_log_level,
                message,
                None,
            );
        }
        Limit::Connections => {
            let message = format_args!("limiting connections by zone {zone}");
            write(
                exchange,
                exchange.rules().limits.connection_log_level,
                message,
                None,
            );
        }
    }
}

pub fn delayed(exchange: &Exchange, excess: f64, zone: &str) {
    let message = format_args!(
        "delaying request, excess: {excess:.3}, by zone {}",
        Quoted(zone.as_bytes())
    );
    write(
        exchange,
        exchange.rules().limits.rate_log_level.one_lower(),
        message,
        None,
    );
}

pub fn forbidden(exchange: &Exchange) {
    write(
        exchange,
        LogLevel::Error,
        format_args!("access forbidden by rule"),
        None,
    );
}

/// A browser's first request has no password, and must not count as a guess.
pub fn wrong_password(exchange: &Exchange, users: &Passwords) {
    if rules(exchange).next().is_none() {
        return;
    }
    let user = exchange.request.credentials().unwrap_or_default().0;
    let is_known = str::from_utf8(&user).is_ok_and(|user| users.0.contains_key(user));
    let (level, message) = match is_known {
        _ if user.is_empty() => (
            LogLevel::Info,
            format_args!("no user/password was provided for basic authentication"),
        ),
        true => (
            LogLevel::Error,
            format_args!("user {}: password mismatch", Quoted(&user)),
        ),
        false => (
            LogLevel::Error,
            format_args!("user {} was not found in \"htpasswd\"", Quoted(&user)),
        ),
    };
    write(exchange, level, message, None);
}

pub fn backend_failed(exchange: &Exchange, backend: &Backend, failure: &SendFailure) {
    const CONNECTING: &str = "connecting to";
    const READING: &str = "reading response header from";
    let has_connected = exchange
        .upstream
        .last_attempt()
        .is_some_and(|attempt| attempt.connected_after.is_some());
    let (what, step) = match failure.fault {
        Fault::NotSent => ("connect() failed", CONNECTING),
        Fault::Handshake => ("SSL_do_handshake() failed", "SSL handshaking to"),
        Fault::ConnectTimeout | Fault::BackendTimeout => (
            "upstream timed out",
            if has_connected { READING } else { CONNECTING },
        ),
        Fault::ConnectionLost => ("upstream prematurely closed connection", READING),
        Fault::InvalidResponse => ("upstream sent invalid header", READING),
        Fault::ClientTimeout | Fault::ClientAborted | Fault::TooLarge | Fault::Internal => return,
    };
    let reason = failure.reason.to_string();
    let message = format_args!(
        "{what} ({}) while {step} upstream",
        Escaped(reason.as_bytes())
    );
    write(exchange, LogLevel::Error, message, Some(backend));
}

pub fn no_backend(exchange: &Exchange) {
    write(
        exchange,
        LogLevel::Error,
        format_args!("no live upstreams while connecting to upstream"),
        None,
    );
}

pub fn unopened(exchange: &Exchange, path: &Path, error: &io::Error) {
    let cause = match error.kind() {
        ErrorKind::NotFound | ErrorKind::NotADirectory
            if exchange.rules().logs.hides_missing_files =>
        {
            return;
        }
        ErrorKind::NotFound => "2: No such file or directory",
        ErrorKind::NotADirectory => "20: Not a directory",
        ErrorKind::PermissionDenied => "13: Permission denied",
        _ => return,
    };
    let message = format_args!(
        "open() {} failed ({cause})",
        Quoted(path.as_os_str().as_bytes())
    );
    write(exchange, LogLevel::Error, message, None);
}

/// For `gangplank explain`.
pub fn describe(exchange: &Exchange) -> Option<String> {
    let places = rules(exchange)
        .map(|rule| format!("{} from level {}", rule.destination, rule.level.name()));
    places.reduce(|all, place| format!("{all}, {place}"))
}

/// One outside `http` stands beside `error.log`, as it does beside that line in nginx-proxy's
/// `nginx.conf`.
fn rules(exchange: &Exchange) -> impl Iterator<Item = &ErrorLogRule> {
    let named = exchange.rules().logs.error_logs();
    let standard = exchange.shared().logs.standard_error_log.as_ref();
    let standard = standard.filter(|standard| {
        exchange.rules().logs.errors.is_empty()
            && named
                .iter()
                .all(|rule| rule.destination != standard.destination)
    });
    named.iter().chain(standard)
}

fn write(exchange: &Exchange, level: LogLevel, message: fmt::Arguments, backend: Option<&Backend>) {
    let Some(log) = &exchange.context().access_log else {
        return;
    };
    for rule in rules(exchange).filter(|rule| level >= rule.level) {
        let destination = match &rule.destination {
            Destination::Syslog(syslog) => Destination::Syslog(Arc::new(Syslog {
                severity: level,
                ..(**syslog).clone()
            })),
            other => other.clone(),
        };
        log.add_line(destination, &line(exchange, level, message, backend));
    }
}

fn line(
    exchange: &Exchange,
    level: LogLevel,
    message: fmt::Arguments,
    backend: Option<&Backend>,
) -> String {
    let time = crate::observe::local_time("%Y/%m/%d %H:%M:%S");
    let process = std::process::id();
    let mut line = format!(
        "{time} [{}] {process}#{process}: *{} {message}, client: {}, server: {}, request: {}",
        level.name(),
        exchange.connection().serial,
        exchange.client().address,
        word(&exchange.value(&Variable::ServerName)),
        Quoted(&exchange.value(&Variable::Request)),
    );
    if let Some(endpoint) = backend.map(|backend| &backend.endpoint) {
        let scheme = endpoint.protocol.name();
        line += &format!(
            ", upstream: \"{scheme}://{}\"",
            endpoint.place().unwrap_or_default()
        );
    }
    for (label, header) in [("host", HOST), ("referrer", REFERER)] {
        let value = exchange.value(&Variable::Header(header));
        if !value.is_empty() {
            line += &format!(", {label}: \"{}\"", word(&value));
        }
    }
    line
}

/// For where the filters expect no space. With one, a guesser would go unnoticed.
fn word(value: &[u8]) -> String {
    Escaped(value).to_string().replace(' ', r"\x20")
}

/// A client's text can neither end its quotes nor the line, and so cannot have another address
/// banned.
struct Escaped<'a>(&'a [u8]);

impl Display for Escaped<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|byte| match byte {
            b' '..=b'~' if !b"\"\\".contains(byte) => char::from(*byte).fmt(f),
            _ => write!(f, "\\x{byte:02X}"),
        })
    }
}

struct Quoted<'a>(&'a [u8]);

impl Display for Quoted<'_> {
    /// A long one loses its middle, so that a request line keeps the shape that the filters expect.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0.len().checked_sub(MAX_VALUE) {
            None => write!(f, "\"{}\"", Escaped(self.0)),
            Some(excess) => {
                let (start, rest) = self.0.split_at(MAX_VALUE / 2);
                write!(f, "\"{}...{}\"", Escaped(start), Escaped(&rest[excess..]))
            }
        }
    }
}
