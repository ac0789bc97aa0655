//! The steps that work on a request's address as it is escaped: edits of the path that the backend
//! gets, and redirects to a changed URL.

use http::{Method, StatusCode};
use percent_encoding::percent_decode;

use crate::model::{PathEdit, Pattern, RegexLimitExceeded, UrlChange, UrlRedirect, Variable};
use crate::proxy::access::paths;
use crate::proxy::early_exit::EarlyExit;
use crate::proxy::exchange::Exchange;
use crate::proxy::refusal::Refusal;
use crate::proxy::response::pages;
use crate::proxy::syntax::uri::{
    escape_path, escape_unsafe, put_clean_path, put_with_normal_escapes,
};

/// A subrequest or an earlier pass may have left its own.
pub fn forget_edits(exchange: &mut Exchange) {
    for name in [
        PathEdit::PATH,
        PathEdit::STRIPPED_PREFIX,
        PathEdit::REPLACED_PATH,
    ] {
        exchange.routing.variables.unset(name);
    }
}

pub fn edit_path(exchange: &mut Exchange, edit: &PathEdit) -> Result<(), Refusal> {
    let earlier = exchange
        .routing
        .variables
        .get(PathEdit::PATH)
        .map(Vec::from);
    let path = earlier.unwrap_or_else(|| exchange.value(&Variable::EditedPath));
    let path = String::from_utf8_lossy(&path);
    let Some(edited) = edited(&path, edit)? else {
        return Ok(());
    };
    let mut clean = Vec::new();
    match edit {
        // A prefix that is added next is then the whole path.
        PathEdit::StripPrefix {
            forces_slash: false,
            ..
        }
        | PathEdit::StripMatch(_)
            if edited.is_empty() => {}
        PathEdit::StripPrefix { .. } | PathEdit::StripMatch(_) => {
            put_clean_path(&mut clean, edited.as_bytes())
        }
        PathEdit::AddPrefix(_) | PathEdit::Replace(_) | PathEdit::ReplaceMatches(..) => {
            clean.extend((!edited.starts_with('/')).then_some(b'/'));
            put_with_normal_escapes(&mut clean, edited.as_bytes());
        }
    }
    // `/app..%2Fsecret` has no dot segment until it has lost `/app`.
    if paths::climbs(&Vec::from_iter(percent_decode(&clean))) {
        return Err(Refusal::Malformed);
    }
    exchange.trace.note("Rule", || {
        let shown = String::from_utf8_lossy(clean.get(1..).unwrap_or_default());
        format!("the backend gets the path /{shown}")
    });
    let variables = &mut exchange.routing.variables;
    variables.set(PathEdit::PATH, clean);
    let (name, value) = match edit {
        PathEdit::AddPrefix(_) => return Ok(()),
        PathEdit::Replace(_) | PathEdit::ReplaceMatches(..) => (PathEdit::REPLACED_PATH, &*path),
        PathEdit::StripPrefix { .. } | PathEdit::StripMatch(_) => (
            PathEdit::STRIPPED_PREFIX,
            &path[..path.len() - edited.len()],
        ),
    };
    let values = variables.get(name).into_iter().chain([value.as_bytes()]);
    let joined = Vec::from_iter(values).join(&b", "[..]);
    variables.set(name, joined);
    Ok(())
}

/// `None` where the edit does not apply.
fn edited(path: &str, edit: &PathEdit) -> Result<Option<String>, RegexLimitExceeded> {
    let escaped = |text: &String| escape_path(text.as_bytes()).to_string();
    Ok(match edit {
        PathEdit::StripPrefix { prefixes, .. } => {
            let mut prefixes = prefixes.iter().map(escaped);
            prefixes.find_map(|prefix| Some(path.strip_prefix(&prefix)?.into()))
        }
        PathEdit::StripMatch(patterns) => without_match(path, patterns)?.map(str::to_owned),
        PathEdit::AddPrefix(prefix) => Some(escaped(prefix) + path),
        PathEdit::Replace(other) => Some(other.clone()),
        PathEdit::ReplaceMatches(pattern, replacement) => pattern.replace_all(path, replacement)?,
    })
}

fn without_match<'a>(
    path: &'a str,
    patterns: &[Pattern],
) -> Result<Option<&'a str>, RegexLimitExceeded> {
    for pattern in patterns {
        let Some(found) = pattern.captures(path)? else {
            continue;
        };
        let prefix = &found.numbered[0];
        if let Some(rest) = path.strip_prefix(prefix).filter(|_| !prefix.is_empty()) {
            return Ok(Some(rest));
        }
    }
    Ok(None)
}

pub fn redirect(exchange: &mut Exchange, redirect: &UrlRedirect) -> Result<(), EarlyExit> {
    let url = String::from_utf8_lossy(&exchange.expand(&redirect.url)).into_owned();
    let changed = match &redirect.change {
        UrlChange::Scheme(scheme, port) => with_scheme(&url, scheme, *port),
        UrlChange::ReplaceMatches(pattern, replacement) => {
            pattern.replace_all(&url, replacement)?
        }
    };
    let Some(target) = changed.filter(|target| *target != url) else {
        return Ok(());
    };
    let status = match (redirect.is_permanent, exchange.method() == Method::GET) {
        (true, true) => StatusCode::MOVED_PERMANENTLY,
        (true, false) => StatusCode::PERMANENT_REDIRECT,
        (false, true) => StatusCode::FOUND,
        (false, false) => StatusCode::TEMPORARY_REDIRECT,
    };
    let target = escape_unsafe_but_fragment(&target);
    Err(EarlyExit::Status(pages::redirect(status, target).into()))
}

fn escape_unsafe_but_fragment(url: &str) -> Vec<u8> {
    let parts = url.splitn(2, '#');
    let escaped = parts.map(|part| escape_unsafe(part.as_bytes()).to_string());
    Vec::from_iter(escaped).join("#").into()
}

/// `None` for a URL that has this scheme and port already.
fn with_scheme(url: &str, scheme: &str, port: Option<u16>) -> Option<String> {
    let (own_scheme, rest) = url.split_once("://")?;
    let own_scheme = match own_scheme {
        "ws" => "http",
        "wss" => "https",
        other => other,
    };
    let (authority, target) = rest.split_at(rest.find('/')?);
    let (host, own_port) = match authority.rsplit_once(':') {
        Some((host, port)) if !port.ends_with(']') => (host, port.parse().ok()),
        _ => (authority, None),
    };
    let port = unless_usual(scheme, port);
    if own_scheme == scheme && unless_usual(own_scheme, own_port) == port {
        return None;
    }
    let port = port.map(|port| format!(":{port}")).unwrap_or_default();
    Some(format!("{scheme}://{host}{port}{target}"))
}

fn unless_usual(scheme: &str, port: Option<u16>) -> Option<u16> {
    port.filter(|port| !matches!((scheme, port), ("http", 80) | ("https", 443)))
}
