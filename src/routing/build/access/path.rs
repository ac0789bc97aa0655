//! The access settings of all containers on one path, combined so that the stricter wins.

use std::collections::HashSet;
use std::sync::Arc;

use http::HeaderName;

use crate::config::{Access, Guards, NetworkAccess, Rate, VerifyClient};
use crate::model::{
    AddressList, AddressRule, GuardingContainer, LoginRule, Passwords, Protocol, Url,
    is_own_machine,
};

/// One container's part in a [`PathAccess`].
pub struct ContainerAccess<'a> {
    pub name: &'a str,
    /// The operator has written it, in the file of sites.
    pub declared: bool,
    pub access: &'a Access,
}

#[derive(Default)]
pub struct PathAccess {
    /// What the containers say.
    pub own: Variables,
    /// What the proxy's variables say, where some container says nothing.
    pub defaults: Variables,
    /// The container whose authorizer is on the proxy's own machine, which closes the path.
    pub reaches_inside: Option<String>,
    pub internal: bool,
    pub rate: Option<Rate>,
    pub identity_headers: Vec<HeaderName>,
    /// Each container's `SSL_VERIFY_CLIENT`.
    verify_client: Vec<Option<VerifyClient>>,
    /// One for each set of values.
    pub containers: Vec<GuardingContainer>,
}

#[derive(Default, PartialEq)]
pub struct Variables {
    pub closed: bool,
    /// A client must pass each. They are never merged, so their size is the sum of what was
    /// written.
    pub address_lists: Vec<AddressList>,
    /// A visitor must pass each.
    pub logins: Vec<LoginRule>,
    pub users: Option<Arc<Passwords>>,
    pub forward_auth: Option<String>,
    /// The operator has not written the authorizer's address.
    pub is_authorizer_untrusted: bool,
}

impl PathAccess {
    /// For a path without containers.
    pub fn by_default(defaults: &Guards) -> Self {
        let without_settings = ContainerAccess {
            name: "",
            declared: true,
            access: &Access::default(),
        };
        Self::of([without_settings], defaults)
    }

    /// Where neither of two values is the stricter, the first stays.
    pub fn of<'a>(
        containers: impl IntoIterator<Item = ContainerAccess<'a>>,
        defaults: &Guards,
    ) -> Self {
        let mut path = Self::default();
        let mut seen = HashSet::new();
        for ContainerAccess {
            name,
            declared,
            access,
        } in containers
        {
            if seen.insert((&access.settings.variables, &access.settings.labels)) {
                path.containers.push(GuardingContainer {
                    name: name.into(),
                    declared,
                    settings: access.settings.clone(),
                });
            }
            path.add(name, declared, access, defaults);
        }
        for lists in [
            &mut path.own.address_lists,
            &mut path.defaults.address_lists,
        ] {
            let mut seen = HashSet::new();
            lists.retain(|list| AddressRule::may_refuse(list) && seen.insert(list.clone()));
        }
        path
    }

    fn add(&mut self, name: &str, declared: bool, access: &Access, defaults: &Guards) {
        let guards = &access.guards;
        self.own.closed |= guards.closed;
        self.internal |= access.network == Some(NetworkAccess::Internal);
        self.verify_client.push(access.verify_client);
        for (own, default) in [
            (&guards.deny, &defaults.deny),
            (&guards.allow, &defaults.allow),
        ] {
            self.own.address_lists.extend(own.clone());
            self.defaults
                .address_lists
                .extend(default.clone().filter(|_| own.is_none()));
        }
        if let Some(login) = guards.login_under(defaults) {
            let logins = match guards.login {
                Some(_) => &mut self.own.logins,
                None => &mut self.defaults.logins,
            };
            if !logins.contains(&login) {
                logins.push(login);
            }
        }
        match &guards.users {
            Some(_) if self.own.users.is_some() => {}
            Some(_) => self.own.users = guards.passwords().cloned(),
            None => self.defaults.users = defaults.passwords().cloned(),
        }
        match (&guards.forward_auth, guards.authorizer()) {
            (None, _) => self.defaults.forward_auth = defaults.authorizer().map(str::to_owned),
            (_, Some(url)) => {
                let is_untrusted = !declared && Some(url) != defaults.authorizer();
                self.add_authorizer(name, url, is_untrusted);
            }
            (_, None) => {}
        }
        let headers = guards
            .identity_headers
            .as_ref()
            .or(defaults.identity_headers.as_ref());
        for header in headers.iter().flat_map(|headers| &headers.0) {
            if !self.identity_headers.contains(header) {
                self.identity_headers.push(header.clone());
            }
        }
        let rate = guards
            .rate
            .as_ref()
            .or(defaults.rate.as_ref())
            .and_then(|rate| rate.0);
        self.rate = rate
            .into_iter()
            .chain(self.rate)
            .max_by_key(|rate| rate.interval);
    }

    fn add_authorizer(&mut self, container: &str, url: &str, is_untrusted: bool) {
        if is_untrusted && names_own_machine(url) {
            self.own.closed = true;
            self.reaches_inside = Some(container.into());
        }
        if self.own.forward_auth.is_none() {
            self.own.forward_auth = Some(url.into());
            self.own.is_authorizer_untrusted = is_untrusted;
        }
    }

    /// Where the host has a client CA, a container that says nothing demands certificates.
    pub fn demands_certificate(&self, has_ca: bool) -> bool {
        self.verify_client
            .iter()
            .any(|stated| stated.map_or(has_ca, |stated| stated == VerifyClient::On))
    }

    pub fn owner(&self) -> &str {
        let stating = self
            .containers
            .iter()
            .find(|container| *container.settings != Default::default());
        stating
            .or(self.containers.first())
            .map_or("", |container| &container.name)
    }
}

/// Any other name is checked when it has been resolved.
pub fn names_own_machine(url: &str) -> bool {
    let Some(server) = Url::parse(url, Protocol::Http).and_then(|url| url.server()) else {
        return false;
    };
    server.host.ip().is_some_and(is_own_machine)
        || server.host.as_str().rsplit('.').next() == Some("localhost")
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::keep_site_settings;

    #[test]
    fn the_address_lists_of_replicas_that_differ_take_no_more_room_than_was_written() {
        let replica = |number| {
            let list = format!("10.0.0.0/8, 10.0.0.0/9, 192.0.2.{}", number % 40);
            Access::parse(&keep_site_settings([("VIRTUAL_ALLOW", list.as_str())], []))
        };
        let replicas: Vec<_> = (0..80).map(replica).collect();
        let path = PathAccess::of(
            replicas.iter().map(|access| ContainerAccess {
                name: "app",
                declared: false,
                access,
            }),
            &Guards::default(),
        );
        assert_eq!(
            path.own
                .address_lists
                .iter()
                .map(|list| list.len())
                .sum::<usize>(),
            40 * 4
        );
    }
}
