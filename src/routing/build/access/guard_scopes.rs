//! Collects the guard of each scope while a site's routes are made.

use std::sync::Arc;

use super::identity::identity_headers;
use super::path::PathAccess;
use crate::model::Inheritable::Set;
use crate::model::{
    AddressRule, Guard, GuardSource, Layer, LoginRule, PathMatch, PathRule, Route, Rules,
    SiteAccess, StatedAccess,
};

#[derive(Default)]
pub struct GuardScopes {
    /// Outermost first.
    guards: Vec<Arc<Guard>>,
    /// The locations around the one that is being made.
    pub enclosing: Vec<PathRule>,
    /// Of every container, whether or not it names an authorizer itself.
    listed_headers: Vec<http::HeaderName>,
}

impl GuardScopes {
    /// The site's address rules go on holding in a location whose own do not match the client.
    pub fn of_site(rules: Arc<Rules>, owner: &str) -> Arc<Rules> {
        if !AddressRule::may_refuse(&rules.access.addresses) {
            return rules;
        }
        let stated = StatedAccess {
            addresses: true,
            ..StatedAccess::default()
        };
        under(Arc::new(guard(None, owner, rules, stated)))
    }

    /// The rules of a scope that a mounted file or `NETWORK_ACCESS` has a say in.
    pub fn of_block(
        &mut self,
        path: &PathRule,
        outer: &Arc<Rules>,
        layer: &Layer,
        owner: &str,
    ) -> Arc<Rules> {
        let rules = outer.within(layer);
        let stated = StatedAccess {
            closed: layer.access.closed == Set(true),
            addresses: !layer.access.addresses.is_empty(),
            network_access: layer.access.after_network_access.is_set(),
            password: layer.access.realm.is_set()
                || (layer.access.passwords.is_set() && rules.access.realm.is_some()),
            authorizer: layer.access.authorizer.is_set(),
        };
        if stated == StatedAccess::default() {
            return rules;
        }
        let source = if layer.access.is_default_location.is_set() {
            GuardSource::DefaultLocation
        } else {
            GuardSource::File
        };
        // A container's `NETWORK_ACCESS` must not void the operator's own list.
        let voided = layer
            .access
            .after_network_access
            .stated()
            .cloned()
            .filter(|list| AddressRule::may_refuse(list) && !rules.access.satisfy_any);
        let address_lists = Vec::from_iter(voided);
        self.add(Guard {
            source,
            address_lists,
            enclosing: self.enclosing.clone(),
            ..guard(Some(path), owner, rules, stated)
        })
    }

    /// `layer` has what the proxy's defaults say too.
    pub fn of_variables(
        &mut self,
        path: &PathRule,
        outer: &Arc<Rules>,
        layer: &Layer,
        access: &PathAccess,
    ) -> Arc<Rules> {
        self.listed_headers
            .extend_from_slice(&access.identity_headers);
        let rules = outer.within(layer);
        let stated = StatedAccess {
            closed: layer.access.closed == Set(true),
            password: layer.access.realm.is_set() && access.own.users.is_some(),
            authorizer: layer.access.authorizer.is_set() && access.own.forward_auth.is_some(),
            ..StatedAccess::default()
        };
        let address_lists = access.own.address_lists.clone();
        let logins = access.own.logins.clone();
        if stated == StatedAccess::default() && address_lists.is_empty() && logins.is_empty() {
            return rules;
        }
        self.add(Guard {
            source: GuardSource::Variables,
            address_lists,
            logins,
            ..guard(Some(path), access.owner(), rules, stated)
        })
    }

    /// What a container has by default, and `site_wide` has not, goes for the snippets' locations
    /// below it too.
    pub fn add_defaults(
        &mut self,
        path: &PathRule,
        rules: &Arc<Rules>,
        access: &PathAccess,
        site_wide: &Rules,
    ) {
        let PathAccess { own, defaults, .. } = access;
        let stated = StatedAccess {
            password: defaults.users.is_some()
                && own.users.is_none()
                && site_wide.access.realm.is_none(),
            authorizer: defaults.forward_auth.is_some()
                && own.forward_auth.is_none()
                && site_wide.access.authorizer != rules.access.authorizer,
            ..StatedAccess::default()
        };
        let missing = defaults
            .address_lists
            .iter()
            .filter(|list| !site_wide.access.imposed_addresses.contains(list));
        let address_lists: Vec<_> = missing.cloned().collect();
        let mut logins = defaults.logins.clone();
        logins.retain(|login| !site_wide.access.imposed_logins.contains(login));
        if stated != StatedAccess::default() || !address_lists.is_empty() || !logins.is_empty() {
            let guard = guard(Some(path), access.owner(), rules.clone(), stated);
            self.add(Guard {
                source: GuardSource::ProxyDefaults,
                address_lists,
                logins,
                ..guard
            });
        }
    }

    fn add(&mut self, guard: Guard) -> Arc<Rules> {
        let guard = Arc::new(guard);
        if is_guard_scope(&guard) {
            self.guards.push(guard.clone());
        }
        under(guard)
    }

    /// For [`Self::demand_since`] and [`Self::drop_since`].
    pub fn mark(&self) -> usize {
        self.guards.len()
    }

    pub fn demand_since(&self, mark: usize) -> bool {
        self.guards[mark..]
            .iter()
            .any(|guard| guard.demands_anything())
    }

    pub fn drop_since(&mut self, mark: usize) {
        self.guards.truncate(mark);
    }

    pub fn finish(self, routes: &[Arc<Route>]) -> SiteAccess {
        let has_guard_scopes = self.demand_since(0);
        let guard_scopes = if has_guard_scopes {
            self.guards
        } else {
            Vec::new()
        };
        let mut scopes = Vec::new();
        Route::collect_rules(routes, &mut scopes);
        let has_one_location = scopes.len() == 1
            && guard_scopes
                .iter()
                .all(|guard| guard.path.as_ref() == Some(&routes[0].path));
        scopes.extend(guard_scopes.iter().map(|guard| &*guard.rules));

        let has_fallback = |rules: &&Rules| rules.guards().any(|guard| guard.demands_anything());
        let is_guarded = has_guard_scopes
            || scopes
                .iter()
                .any(|rules| rules.access.may_refuse() || has_fallback(rules));
        let reads_path = |rules: &&Rules| {
            rules.access.authorizer.is_some()
                || rules
                    .access
                    .realm
                    .as_ref()
                    .is_some_and(|realm| realm.as_text().is_none())
        };
        let logins = logins_of(&scopes, &guard_scopes);
        let has_exceptions = logins.iter().any(|login| !login.exceptions.is_empty());
        let has_authorizer = scopes.iter().any(|rules| rules.access.authorizer.is_some());
        let names_visitors = has_authorizer || !logins.is_empty();
        SiteAccess {
            is_guarded,
            depends_on_path: is_guarded
                && (!has_one_location || has_exceptions || scopes.iter().any(reads_path)),
            identity_headers: names_visitors
                .then(|| identity_headers(&scopes, self.listed_headers)),
            logins,
            guard_scopes,
        }
    }
}

fn logins_of(scopes: &[&Rules], guards: &[Arc<Guard>]) -> Vec<LoginRule> {
    let imposed = scopes
        .iter()
        .flat_map(|rules| &*rules.access.imposed_logins);
    let mut logins = Vec::new();
    for login in imposed.chain(guards.iter().flat_map(|guard| &guard.logins)) {
        if !logins.contains(login) {
            logins.push(login.clone());
        }
    }
    logins
}

fn guard(path: Option<&PathRule>, owner: &str, rules: Arc<Rules>, stated: StatedAccess) -> Guard {
    Guard {
        path: path.cloned(),
        enclosing: Vec::new(),
        owner: owner.into(),
        source: GuardSource::File,
        rules,
        stated,
        address_lists: Vec::new(),
        logins: Vec::new(),
    }
}

fn under(guard: Arc<Guard>) -> Arc<Rules> {
    Arc::new(Rules {
        guard: Some(guard.clone()),
        ..Rules::clone(&guard.rules)
    })
}

/// A snippet's regular expression that admits nobody, such as `~ \.php$` with `deny all`, is there
/// to take what is left by the locations that come before it. It keeps nginx's precedence.
fn is_guard_scope(guard: &Guard) -> bool {
    let admits_nobody =
        guard.stated.closed || guard.rules.access.addresses.first() == Some(&AddressRule::DENY_ALL);
    match guard.path.as_ref().map(|path| &path.matcher) {
        Some(PathMatch::Prefix { .. } | PathMatch::Exact(_)) => true,
        Some(PathMatch::Regex(_)) => {
            guard.demands_anything() && (guard.is_from_variables() || !admits_nobody)
        }
        Some(PathMatch::Named(_)) | None => false,
    }
}
