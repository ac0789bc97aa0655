//! Sees to it that a guard, an authorizer and a backend read one path in a request, however it is
//! spelt.

use std::sync::Arc;

use crate::model::{RegexLimitExceeded, Site, Step, Variable};
use crate::proxy::exchange::Exchange;
use crate::proxy::exchange::request::RequestLine;
use crate::proxy::refusal::Refusal;
use crate::routing::{RouteMatch, enters_guard_scope, find_route, normalise_path};

/// Acts only on the client's own path, and only on a site where the path decides who gets in.
pub fn make_unambiguous(exchange: &mut Exchange, site: &Site) -> Result<(), Refusal> {
    if site.access.depends_on_path && exchange.routing.uri.is_as_sent() {
        refuse_or_normalise(exchange, site)?;
    }
    Ok(())
}

fn refuse_or_normalise(exchange: &mut Exchange, site: &Site) -> Result<(), Refusal> {
    let path = exchange.path();
    let has_loose_reading = path.iter().any(|byte| b"\\;".contains(byte));
    if has_loose_reading && (climbs(path) || dodges_guard(site, path, &read_loosely(path))?) {
        return Err(Refusal::Malformed);
    }
    if site.rules.client.keep_slashes {
        // A backend may merge them before it resolves dots, or afterwards.
        let merged = normalise_path(exchange.head().uri.path()).unwrap_or_default();
        if dodges_guard(site, path, &read_loosely(&merged))?
            || dodges_guard(site, path, &read_loosely(path))?
        {
            return Err(Refusal::Malformed);
        }
    }
    if exchange.routing.uri.path().is_some() && exchange.request.has_ambiguous_path() {
        let line = RequestLine(exchange.value(&Variable::Request).into());
        exchange.request.normalise_target(line);
    }
    Ok(())
}

/// Whether a backend's reading of a path has a guard that ours has not.
fn dodges_guard(site: &Site, ours: &[u8], theirs: &[u8]) -> Result<bool, RegexLimitExceeded> {
    let is_other_route_guarded = match (
        find_route(&site.routes, ours)?,
        find_route(&site.routes, theirs)?,
    ) {
        (RouteMatch::Found(ours), RouteMatch::Found(theirs)) if !Arc::ptr_eq(ours, theirs) => {
            let own = &ours.rules;
            let other = &theirs.rules;
            let is_guarded_alike = own.access.has_password_of(&other.access)
                && own.access.authorizer == other.access.authorizer
                && own.access.addresses == other.access.addresses
                && own.access.imposed_addresses == other.access.imposed_addresses
                && own.access.imposed_logins == other.access.imposed_logins;
            let may_refuse = theirs
                .steps
                .iter()
                .any(|step| matches!(step, Step::Return(_) | Step::If(..)));
            other.access.closed
                || other.access.internal
                || may_refuse
                || (other.access.may_refuse() && !is_guarded_alike)
        }
        (RouteMatch::Found(_), RouteMatch::AddSlash) => {
            return enters_guard_scope(site, ours, &[theirs, b"/"].concat());
        }
        _ => false,
    };
    Ok(is_other_route_guarded || enters_guard_scope(site, ours, theirs)?)
}

/// `None` for a path that has no two in a row.
pub fn with_merged_slashes(path: &[u8]) -> Option<Vec<u8>> {
    let mut merged = path.to_vec();
    merged.dedup_by(|one, other| *one == b'/' && *other == b'/');
    (merged.len() < path.len()).then_some(merged)
}

/// Whether a backend may find a `..` in a normalised or rewritten path.
pub fn climbs(path: &[u8]) -> bool {
    loose_segments(path).any(|segment| segment == b"..")
}

/// Tomcat drops what follows a `;`. IIS and JavaScript take `\` for `/`.
fn loose_segments(path: &[u8]) -> impl Iterator<Item = &[u8]> {
    let segments = path.split(|byte| b"/\\".contains(byte));
    segments.map(|segment| {
        segment
            .split(|byte| *byte == b';')
            .next()
            .unwrap_or_default()
    })
}

fn read_loosely(path: &[u8]) -> Vec<u8> {
    let mut loose = Vec::new();
    for segment in loose_segments(path) {
        loose.extend((loose.last() != Some(&b'/')).then_some(b'/'));
        loose.extend_from_slice(if segment == b"." { b"" } else { segment });
    }
    loose
}
