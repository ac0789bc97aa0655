//! Reports a location that has the guard of another, which it would not have under nginx.

use std::sync::Arc;

use crate::model::{
    AddressRule, Diagnostic, Guard, PathMatch, PathRule, Route, Site, Step, sha1_hex,
};
use crate::routing::lookup::access::gates::{Gate, gates, logins};

/// One kind of thing that a guard asks for.
struct Demand {
    name: &'static str,
    /// A directive.
    lifted_by: &'static str,
}

const ADDRESSES: Demand = Demand {
    name: "address rules",
    lifted_by: "allow all;",
};
const PASSWORD: Demand = Demand {
    name: "password",
    lifted_by: "auth_basic off;",
};
const AUTHORIZER: Demand = Demand {
    name: "authorizer",
    lifted_by: "auth_request off;",
};

/// `containers` has the paths that containers serve, each with one's name. `file_name` is that of
/// the host's files.
pub fn report_overlaps(
    site: &Site,
    containers: &[(&PathRule, &str)],
    file_name: &str,
) -> Vec<Diagnostic> {
    let mut diagnostics = Vec::new();
    let mut routes: Vec<_> = site
        .routes
        .iter()
        .filter(|_| !site.access.guard_scopes.is_empty())
        .collect();
    while let Some(route) = routes.pop() {
        routes.extend(&route.nested);
        if !is_reached_by_visitors(route) {
            continue;
        }
        let container = containers
            .iter()
            .find(|(path, _)| **path == route.path)
            .map(|(_, name)| *name);
        for gate in gates(site, route, &[route.path.literal().unwrap_or("/")]).unwrap_or_default() {
            let Some(guard) = gate.guard_scope else {
                continue;
            };
            let Some(guard_scope) = &guard.path else {
                continue;
            };
            if let Some(container) = container
                && guard_scope.contains(&route.path)
                && adds_login(&gate, route)
            {
                diagnostics.push(report_login(site, route, container, guard));
            }
            let added = added_by(&gate, route);
            // A snippet's locations are expected to have the variables of the container above them.
            if added.is_empty()
                || !guard_scope.contains(&route.path)
                || (guard.is_from_variables() && container.is_none())
            {
                continue;
            }
            let place = match container {
                Some(_) => format!(
                    "vhost.d/{file_name}_{}_location",
                    sha1_hex(&route.path.written)
                ),
                None => "this location".into(),
            };
            let owner = if guard.owner.is_empty() {
                "htpasswd or NETWORK_ACCESS"
            } else {
                &guard.owner
            };
            let path = &route.path.written;
            let kinds = Vec::from_iter(added.iter().map(|demand| demand.name)).join(" and ");
            let lifts = Vec::from_iter(added.iter().map(|demand| demand.lifted_by)).join(" ");
            diagnostics.push(Diagnostic::warning(
                container.unwrap_or(&route.origin),
                format!(
                    "{path} of {} has the {kinds} of {} ({owner}), because it lies within it",
                    site.pattern, guard_scope.written
                ),
                format!("give it the same guard, or lift that with \"{lifts}\" in {place}"),
            ));
        }
    }
    diagnostics
}

/// A container with a login of its own expects its visitors to log in.
fn adds_login(gate: &Gate, route: &Route) -> bool {
    let has_own = route.rules.guards().any(|own| !own.logins.is_empty());
    let path = route.path.literal().unwrap_or("/");
    !has_own && !logins(&[*gate], &[path]).is_empty()
}

fn report_login(site: &Site, route: &Route, container: &str, guard: &Guard) -> Diagnostic {
    let path = &route.path.written;
    let owner = &guard.owner;
    Diagnostic::warning(
        container,
        format!(
            "{path} of {} has the login of {owner}, because it lies within its path",
            site.pattern
        ),
        format!("give it the same VIRTUAL_LOGIN, or add {path} to VIRTUAL_LOGIN_EXCEPT of {owner}"),
    )
}

fn is_reached_by_visitors(route: &Arc<Route>) -> bool {
    let answers_early =
        |step: &Step<_>| matches!(step, Step::Return(answer) if !answer.is_content());
    !route.rules.access.internal
        && !route.rules.access.closed
        && !["DEFAULT_ROOT", "DEBUG_ENDPOINT"].contains(&route.origin.as_str())
        && !matches!(route.path.matcher, PathMatch::Named(_))
        && route.rules.access.addresses.first() != Some(&AddressRule::DENY_ALL)
        && !route.steps.iter().any(answers_early)
}

/// What the gate demands and the route does not.
fn added_by(gate: &Gate, route: &Route) -> Vec<Demand> {
    let has_list = |list| {
        route
            .rules
            .guards()
            .any(|own| own.address_lists.contains(list))
    };
    let adds_addresses = !gate.address_lists.iter().all(has_list)
        || (AddressRule::may_refuse(gate.addresses)
            && *gate.addresses != *route.rules.access.addresses);
    let kinds = [
        adds_addresses.then_some(ADDRESSES),
        gate.password.map(|_| PASSWORD),
        gate.authorizer.map(|_| AUTHORIZER),
    ];
    kinds.into_iter().flatten().collect()
}
