//! Finds the guards on a request's way: those of its location, and of each scope that it has been
//! in.

use super::paths;
use crate::geoip::NoDatabase;
use crate::model::{Action, Client, LoginRule, RegexLimitExceeded, Route, Rules, Site};
use crate::proxy::exchange::Exchange;
use crate::proxy::exchange::routing::Routing;
use crate::proxy::log::{error_log, failure};
use crate::proxy::refusal::Refusal;
use crate::routing::{self, Gate, Refused};

pub fn check_open(rules: &Rules) -> Result<(), Refusal> {
    if rules.access.closed {
        Err(Refusal::Closed)
    } else {
        Ok(())
    }
}

/// Called with each path that a request is routed by, so that no rewrite takes it out from under a
/// guard.
pub fn note_path(exchange: &mut Exchange, site: &Site) {
    if !site.access.is_guarded {
        return;
    }
    let last = exchange.routing.unchecked_paths().last();
    if last.is_none_or(|last| last != exchange.path()) {
        let path = exchange.path().to_vec();
        exchange.routing.add_unchecked_path(path);
    }
}

/// Whether `try_files` has taken the request to a path with guards of its own, which must then be
/// checked.
pub fn has_entered_guard_scope(
    exchange: &mut Exchange,
    site: &Site,
    from: Vec<u8>,
) -> Result<bool, RegexLimitExceeded> {
    let has_entered = !exchange.routing.is_subrequest()
        && routing::enters_guard_scope(site, &from, exchange.path())?;
    if has_entered {
        let path = exchange.path().to_vec();
        exchange.routing.set_unchecked_paths(vec![path, from]);
    }
    Ok(has_entered)
}

/// As in nginx, a `return` comes before its location's own guards. Text that it serves is still
/// behind those around it.
pub fn covers_text(
    state: &Routing,
    site: &Site,
    route: &Route,
) -> Result<bool, RegexLimitExceeded> {
    Ok(!state.is_subrequest()
        && !state.is_error_page()
        && routing::is_guarded_from_outside(site, route, state.unchecked_paths())?)
}

/// What one request must pass.
pub struct Demands<'a> {
    pub gates: Vec<Gate<'a>>,
    pub logins: Vec<&'a LoginRule>,
}

pub fn take_demands<'a>(
    exchange: &mut Exchange,
    site: &'a Site,
    route: &'a Route,
) -> Result<Demands<'a>, Refusal> {
    let mut paths = exchange.routing.take_unchecked_paths();
    if site.rules.client.keep_slashes {
        let merged: Vec<_> = paths
            .iter()
            .filter_map(|path| paths::with_merged_slashes(path))
            .collect();
        paths.splice(..0, merged);
    }
    if site.access.depends_on_path && paths::climbs(exchange.path()) {
        return Err(Refusal::Malformed);
    }
    let mut gates = routing::gates(site, route, &paths)?;
    if is_error_file(exchange, route) {
        gates.retain(|gate| gate.guard_scope.is_none());
    }
    // `rewrite … break` stays in its location, but must not carry an exception to another path.
    if !site.access.logins.is_empty() {
        paths.push(exchange.path().to_vec());
    }
    Ok(Demands {
        logins: routing::logins(&gates, &paths),
        gates,
    })
}

/// With its country, where a gate goes by that.
pub fn client_at(exchange: &Exchange, gates: &[Gate]) -> Result<Client, Refusal> {
    let mut client = exchange.client();
    if gates.iter().any(Gate::names_a_country) {
        let country = exchange.shared().access.countries.of(client.address);
        client.country = country.map_err(|NoDatabase| Refusal::Closed)?;
    }
    Ok(client)
}

/// The operator has named this file as what a refused visitor gets.
fn is_error_file(exchange: &Exchange, route: &Route) -> bool {
    let page = exchange.routing.error_page();
    let target = page.and_then(|page| page.literal_target.as_deref());
    target == Some(exchange.path())
        && matches!(route.action, Action::Files)
        && route.try_files.is_none()
}

pub fn refusal(exchange: &Exchange, refused: Refused) -> Refusal {
    if refused == Refused::Closed {
        return Refusal::Closed;
    }
    if exchange.client().is_gateway {
        let cause = "the client has come through Docker's gateway, which is not private; \
            \"gangplank doctor\" has the fix";
        failure::warn(exchange, "403 Forbidden", None, cause);
    }
    error_log::forbidden(exchange);
    Refusal::Forbidden
}
