//! The conditions of `if`, and the patterns whose matches leave captures.

use std::ffi::OsString;
use std::fs::Metadata;
use std::os::unix::ffi::OsStringExt;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;

use tokio::task::spawn_blocking;

use crate::model::{
    Captures, Condition, Pattern, RegexLimitExceeded, RequestMatch, Test, TextMatch,
};
use crate::proxy::exchange::Exchange;
use crate::proxy::exchange::routing::variables::Variables;
use crate::proxy::variables::expand;

const OWNER_MAY_EXECUTE: u32 = 0o100;

pub async fn holds(
    exchange: &mut Exchange,
    condition: &Condition,
) -> Result<bool, RegexLimitExceeded> {
    let subject = exchange.expand(&condition.subject);
    let result = match &condition.test {
        Test::IsSet => expand::is_set(&subject),
        Test::Equals(other) => subject == exchange.expand(other),
        Test::Matches(pattern) => keep(
            &mut exchange.routing.variables,
            captures(pattern, &subject)?,
        ),
        Test::IsFile => metadata(subject).await.is_some_and(|file| !file.is_dir()),
        Test::IsFolder => metadata(subject).await.is_some_and(|file| file.is_dir()),
        Test::IsExecutable => metadata(subject)
            .await
            .is_some_and(|file| file.mode() & OWNER_MAY_EXECUTE != 0),
        Test::Exists => metadata(subject).await.is_some(),
        Test::Request(rule) => matches(exchange, rule)?,
    };
    // A `map` whose pattern was given up has no value, and a guard must not be skipped for that.
    if exchange.evaluation.has_failed() {
        return Err(RegexLimitExceeded);
    }
    Ok(result != condition.negated)
}

fn matches(exchange: &Exchange, rule: &RequestMatch) -> Result<bool, RegexLimitExceeded> {
    match rule {
        RequestMatch::All(parts) => {
            let misses = parts.iter().map(|part| Ok(!matches(exchange, part)?));
            Ok(!any(misses)?)
        }
        RequestMatch::Any(parts) => any(parts.iter().map(|part| matches(exchange, part))),
        RequestMatch::Not(inner) => Ok(!matches(exchange, inner)?),
        RequestMatch::Host(name) => Ok(name.as_str() == exchange.host()),
        RequestMatch::HostLike(pattern) => pattern.matches(exchange.host()),
        RequestMatch::Path(path) => path.accepts(exchange.path()),
        RequestMatch::Method(method) => Ok(exchange.method() == method),
        RequestMatch::Header(name, wanted) => {
            let fields = exchange.head().headers.get_all(name).into_iter();
            any(fields.map(|field| wanted.accepts(field.as_bytes())))
        }
        RequestMatch::Value(template, wanted) => {
            let value = exchange.expand(template);
            Ok(!value.is_empty() && wanted.accepts(&value)?)
        }
        RequestMatch::Argument(name, wanted) => any(arguments(exchange, name, wanted)),
        RequestMatch::FirstArgument(name, wanted) => any(arguments(exchange, name, wanted).take(1)),
        RequestMatch::Client(network) => Ok(network.contains(&exchange.client().address)),
        RequestMatch::Port(port) => Ok(exchange.connection().local.port() == *port),
    }
}

/// The verdict on each argument of that name.
fn arguments(
    exchange: &Exchange,
    name: &str,
    wanted: &TextMatch,
) -> impl Iterator<Item = Result<bool, RegexLimitExceeded>> {
    let named = form_urlencoded::parse(exchange.query()).filter(move |(own, _)| own == name);
    named.map(|(_, value)| wanted.accepts(value.as_bytes()))
}

fn any(
    mut verdicts: impl Iterator<Item = Result<bool, RegexLimitExceeded>>,
) -> Result<bool, RegexLimitExceeded> {
    let decisive = verdicts.find(|verdict| *verdict != Ok(false));
    decisive.unwrap_or(Ok(false))
}

/// Says whether the path matches. If so, `$1` to `$9` and the named groups have their values from
/// here on.
pub fn match_path(exchange: &mut Exchange, pattern: &Pattern) -> Result<bool, RegexLimitExceeded> {
    let found = captures(pattern, exchange.path())?;
    Ok(keep(&mut exchange.routing.variables, found))
}

fn captures(pattern: &Pattern, text: &[u8]) -> Result<Option<Captures>, RegexLimitExceeded> {
    pattern.captures(&String::from_utf8_lossy(text))
}

/// Says whether there was a match to keep.
fn keep(variables: &mut Variables, found: Option<Captures>) -> bool {
    let Some(found) = found else { return false };
    variables.keep_captures(found);
    true
}

async fn metadata(path: Vec<u8>) -> Option<Metadata> {
    let path = PathBuf::from(OsString::from_vec(path));
    spawn_blocking(move || path.metadata().ok()).await.ok()?
}
