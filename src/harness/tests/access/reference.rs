//! What the random guards of `model` should refuse, by a model that knows only scopes.

use std::collections::BTreeMap;

/// The first has an address at example.com and is in `staff`. So is the third, whose address is not
/// verified.
pub const PEOPLE: [&str; 3] = ["ann", "bob", "eve"];
pub const COUNTRIES: [(&str, &str); 2] = [("192.0.2.1", "DE"), ("192.0.2.2", "FR")];

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Rule {
    Password(&'static str),
    /// It admits those who have a token, and everybody below `/a/b/`.
    Authorizer,
    Allow(&'static str),
    Deny(&'static str),
    Internal,
    /// Whom it admits, and the prefix that it excepts.
    Login(&'static str, Option<&'static str>),
    LoginOff,
    AllowCountry(&'static str),
    DenyCountry(&'static str),
    Unreadable,
    PasswordOff,
    AuthorizerOff,
    AllowAll,
}

/// A container's variables, or a block of the operator's.
#[derive(Debug, Clone)]
pub struct Scope {
    pub prefix: &'static str,
    pub rule: Option<Rule>,
    pub is_operators: bool,
}

#[derive(Debug)]
pub struct Visit {
    pub host: &'static str,
    pub path: String,
    pub client: &'static str,
    pub user: Option<&'static str>,
    pub has_token: bool,
    /// Whose session it has, if that is from its own host.
    pub person: Option<&'static str>,
    pub is_banned: bool,
    /// `None` without a database.
    pub country: Option<Option<&'static str>>,
}

#[derive(Debug, Default)]
pub struct Host {
    /// `location` blocks in `vhost.d`.
    pub locations: Vec<Scope>,
    /// A `location ~ \.php$`, which takes requests from every prefix.
    pub has_regex: bool,
    /// `_location` files, which count once a container has had their path.
    pub location_files: Vec<Scope>,
    pub running: BTreeMap<&'static str, Option<Rule>>,
    pub removed: BTreeMap<&'static str, Option<Rule>>,
}

impl Host {
    /// The reference model. It is lenient wherever the proxy may be stricter.
    pub fn refuses(&self, visit: &Visit) -> bool {
        let containers = self.removed.iter().chain(&self.running);
        let mut scopes: Vec<_> = containers
            .map(|(prefix, rule)| Scope {
                prefix,
                rule: *rule,
                is_operators: false,
            })
            .collect();
        let has_container = |file: &&Scope| {
            self.running.contains_key(file.prefix) || self.removed.contains_key(file.prefix)
        };
        scopes.extend(
            self.location_files
                .iter()
                .filter(has_container)
                .chain(&self.locations)
                .cloned(),
        );
        scopes.retain(|scope| visit.path.starts_with(scope.prefix));
        scopes.sort_by_key(|scope| (scope.prefix.len(), scope.is_operators));

        // Outermost first: each scope adds to what is demanded, and only the operator's take from
        // it.
        let mut demands: Vec<(Rule, bool)> = Vec::new();
        for Scope {
            rule, is_operators, ..
        } in scopes
        {
            let Some(rule) = rule else { continue };
            demands.retain(|(outer, is_outer_operators)| match (rule, outer) {
                (Rule::Password(_), Rule::Password(_)) => false,
                _ if !is_operators => true,
                (Rule::PasswordOff, Rule::Password(_))
                | (Rule::AuthorizerOff, Rule::Authorizer) => false,
                (Rule::AllowAll, Rule::Allow(_) | Rule::Deny(_) | Rule::Internal) => false,
                (Rule::AllowAll, Rule::AllowCountry(_) | Rule::DenyCountry(_)) => false,
                (Rule::Allow(_), Rule::Allow(_) | Rule::Deny(_)) => !is_outer_operators,
                _ => true,
            });
            demands.push((rule, is_operators));
        }
        let is_unmet = |rule: Rule| match rule {
            Rule::Password(user) => visit.user != Some(user),
            Rule::Authorizer => !authorizes(&visit.path, visit.has_token),
            Rule::Allow(client) => visit.client != client,
            Rule::Deny(client) => visit.client == client,
            Rule::Internal => !visit.client.starts_with("10."),
            Rule::Login(_, Some(except)) if visit.path.starts_with(except) => false,
            Rule::Login(principal, _) => !visit.person.is_some_and(|name| is(name, principal)),
            Rule::AllowCountry(code) => visit.country != Some(Some(code)),
            Rule::DenyCountry(code) => visit.country.is_none_or(|own| own == Some(code)),
            Rule::Unreadable => true,
            Rule::PasswordOff | Rule::AuthorizerOff | Rule::LoginOff | Rule::AllowAll => false,
        };
        visit.is_banned || demands.iter().any(|(rule, _)| is_unmet(*rule))
    }

    pub fn toggle(&mut self, prefix: &'static str, rule: Option<Rule>) {
        if let Some(rule) = self.running.remove(prefix) {
            self.removed.insert(prefix, rule);
        } else {
            self.removed.remove(prefix);
            self.running.insert(prefix, rule);
        }
        let served: Vec<_> = self
            .running
            .keys()
            .copied()
            .chain(self.locations.iter().map(|scope| scope.prefix))
            .collect();
        let is_served = |prefix: &str| {
            self.has_regex
                || served
                    .iter()
                    .any(|other| other.starts_with(prefix) || prefix.starts_with(other))
        };
        self.removed
            .retain(|prefix, _| *prefix == "/" || is_served(prefix));
    }
}

fn is(person: &str, principal: &str) -> bool {
    match principal {
        "@example.com" => person == "ann",
        "group:staff" => person != "bob",
        _ => true,
    }
}

pub fn authorizes(uri: &str, has_token: bool) -> bool {
    has_token || uri.starts_with("/a/b/")
}
