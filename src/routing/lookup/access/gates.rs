//! What a request must pass: its location's rules as nginx has them, and the guard of every scope
//! that it is in.

use std::sync::Arc;

use super::login_service::serves;
use super::precedence::{NearerPassword, Overridden, Relation, nearest_first};
use crate::model::{
    AddressList, AddressRule, Authorizer, Client, Guard, LoginRule, RegexLimitExceeded, Route,
    Rules, Site, Template, UserFile,
};

/// One scope's demands, less what a nearer scope has lifted or replaced.
#[derive(Default, Clone, Copy)]
pub struct Gate<'a> {
    /// `None` for the location's own rules and those that it inherits.
    pub guard_scope: Option<&'a Guard>,
    pub closed: bool,
    /// Each must be passed, whatever `satisfy` says.
    pub address_lists: &'a [AddressList],
    /// Likewise, on the paths that they do not except.
    pub logins: &'a [LoginRule],
    pub addresses: &'a [AddressRule],
    /// `addresses` are those of `NETWORK_ACCESS`, which no nearer list takes the place of.
    is_network_access: bool,
    /// A client that these match is not put to the `addresses` of later gates.
    overriding: &'a [AddressRule],
    pub password: Option<Password<'a>>,
    /// With the variables that are set from its answer.
    pub authorizer: Option<(&'a Authorizer, &'a [(String, Template)])>,
    pub satisfy_any: bool,
    /// Set by [`check_addresses`]: only credentials can let the client in.
    pub is_address_refused: bool,
}

#[derive(Clone, Copy)]
pub struct Password<'a> {
    pub realm: &'a Template,
    pub users: &'a UserFile,
}

#[derive(Debug, PartialEq)]
pub enum Refused {
    Closed,
    Address,
}

/// `paths` are those by which the request has been routed, before and after rewrites. The last has
/// led to `route`.
pub fn gates<'a>(
    site: &'a Site,
    route: &'a Route,
    paths: &[impl AsRef<[u8]>],
) -> Result<Vec<Gate<'a>>, RegexLimitExceeded> {
    let mut gates = vec![Gate::of_location(&route.rules)];
    for (index, path) in paths.iter().rev().enumerate() {
        let was_left = index > 0;
        let mut overridden = Overridden::default();
        for (guard, relation) in nearest_first(site, route, path.as_ref(), was_left)? {
            let gate = match relation {
                Relation::Own => Gate::of_own_scope(guard, &route.rules, &overridden),
                _ => Gate::of_guard_scope(guard, site, route, &overridden),
            };
            if matches!(relation, Relation::Above | Relation::Across) && !was_left {
                gates[0].replace_inherited_password(&gate, &route.rules);
            }
            gates.push(Gate {
                overriding: overridden.record(guard, relation),
                ..gate
            });
        }
    }
    Ok(gates)
}

/// A login does not hold for a request whose `paths` it all excepts.
pub fn logins<'a>(gates: &[Gate<'a>], paths: &[impl AsRef<[u8]>]) -> Vec<&'a LoginRule> {
    let is_excepted = |login: &LoginRule| {
        !paths.is_empty() && paths.iter().all(|path| login.excepts(path.as_ref()))
    };
    let mut holding = Vec::new();
    for login in gates.iter().flat_map(|gate| gate.logins) {
        if !is_excepted(login) && !holding.contains(&login) {
            holding.push(login);
        }
    }
    holding
}

/// Decides all that needs only the client's address, and leaves the gates that want a password or
/// an authorizer.
pub fn check_addresses(gates: &mut Vec<Gate>, client: Client) -> Result<(), Refused> {
    if gates.iter().any(|gate| gate.closed) {
        return Err(Refused::Closed);
    }
    let mut is_overridden = false;
    let mut is_refused = false;
    gates.retain_mut(|gate| {
        let verdict = AddressRule::verdict(gate.addresses, client)
            .filter(|_| gate.is_network_access || !is_overridden);
        is_overridden |= AddressRule::verdict(gate.overriding, client).is_some();
        let takes_credentials = gate.password.is_some() || gate.authorizer.is_some();
        is_refused |= gate
            .address_lists
            .iter()
            .any(|list| !AddressRule::admit(list, client));
        gate.is_address_refused = verdict == Some(false);
        is_refused |= gate.is_address_refused && !(gate.satisfy_any && takes_credentials);
        takes_credentials && !(gate.satisfy_any && verdict == Some(true))
    });
    if is_refused {
        Err(Refused::Address)
    } else {
        Ok(())
    }
}

impl<'a> Gate<'a> {
    pub fn names_a_country(&self) -> bool {
        let mut lists = self.address_lists.iter();
        lists.any(|list| AddressRule::name_a_country(list))
    }

    fn of_location(rules: &'a Rules) -> Self {
        Self {
            address_lists: &rules.access.imposed_addresses,
            logins: &rules.access.imposed_logins,
            addresses: &rules.access.addresses,
            password: Password::of(rules),
            authorizer: rules
                .access
                .authorizer
                .as_ref()
                .map(|authorizer| (authorizer, &*rules.access.authorizer_values)),
            satisfy_any: rules.access.satisfy_any,
            ..Self::default()
        }
    }

    /// What the location has not inherited from it. nginx forgets outer address rules for any inner
    /// one.
    fn of_own_scope(guard: &'a Guard, location: &Rules, overridden: &Overridden) -> Self {
        let rules = &guard.rules;
        let is_forgotten = guard.stated.addresses
            && !Arc::ptr_eq(&rules.access.addresses, &location.access.addresses);
        let still_hold =
            is_forgotten && !rules.access.satisfy_any && !overridden.addresses_of(guard);
        Self {
            address_lists: overridden.remaining_lists(guard),
            logins: &guard.logins,
            addresses: if still_hold {
                &rules.access.addresses
            } else {
                &[]
            },
            is_network_access: guard.stated.network_access,
            ..Self::default()
        }
    }

    fn of_guard_scope(
        guard: &'a Guard,
        site: &Site,
        route: &Route,
        overridden: &Overridden,
    ) -> Self {
        let Guard { rules, stated, .. } = guard;
        let whole = Self::of_location(rules);
        let unconditional = Self {
            guard_scope: Some(guard),
            closed: stated.closed,
            address_lists: overridden.remaining_lists(guard),
            logins: &guard.logins,
            is_network_access: stated.network_access,
            ..Self::default()
        };
        let serves_authorizer = whole
            .authorizer
            .is_some_and(|(authorizer, _)| serves(site, route, authorizer));
        let password = whole
            .password
            .filter(|_| overridden.password == NearerPassword::Undecided);
        let authorizer = whole.authorizer.filter(|_| !overridden.authorizer);
        let addresses = if overridden.addresses_of(guard) {
            &[]
        } else {
            whole.addresses
        };

        if rules.access.satisfy_any {
            // Its alternatives count together, whether it has stated or inherited them.
            let is_met = serves_authorizer
                || (whole.password.is_some() && overridden.password == NearerPassword::Demanded);
            let has_alternatives = stated.addresses || stated.password || stated.authorizer;
            let alternatives = Self {
                addresses,
                password,
                authorizer,
                satisfy_any: true,
                ..unconditional
            };
            return if has_alternatives && !is_met {
                alternatives
            } else {
                unconditional
            };
        }
        // What the location has itself is for its own gate to ask, under its own `satisfy`.
        let own = &route.rules;
        Self {
            addresses: if stated.addresses { addresses } else { &[] },
            password: password
                .filter(|_| stated.password && !own.access.has_password_of(&rules.access)),
            authorizer: authorizer.filter(|_| {
                stated.authorizer
                    && !serves_authorizer
                    && own.access.authorizer != rules.access.authorizer
            }),
            ..unconditional
        }
    }

    /// A request has one password. That of its nearest scope takes the place of the site's, or the
    /// proxy's default.
    fn replace_inherited_password(&mut self, guard_scope: &Self, location: &Rules) {
        let is_inherited =
            self.password.is_some() && !location.guards().any(|guard| guard.stated.password);
        let always_asks =
            |password: &Password| !guard_scope.satisfy_any && password.realm.as_text().is_some();
        if let Some(password) = guard_scope
            .password
            .filter(always_asks)
            .filter(|_| is_inherited)
        {
            self.password = Some(password);
        }
    }
}

impl<'a> Password<'a> {
    fn of(rules: &'a Rules) -> Option<Self> {
        Some(Self {
            realm: rules.access.realm.as_ref()?,
            users: &rules.access.passwords,
        })
    }
}
