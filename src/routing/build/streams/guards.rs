//! A stream knows only its client's address. Any other guard closes it.

use std::sync::Arc;

use crate::config::{Exposure, VerifyClient};
use crate::model::{AddressList, AddressRule, Site};
use crate::routing::build::access::{ContainerAccess, PathAccess};
use crate::routing::build::inputs::{Inputs, Workload};
use crate::routing::build::tls::demands_certificate;
use crate::routing::lookup::access::gates::gates;

/// A guard that cannot be enforced without reading the traffic.
#[derive(Debug, PartialEq, thiserror::Error)]
pub enum Unenforceable {
    #[error("a password, a login or an authorizer")]
    Login,
    #[error("client certificates")]
    ClientCertificate,
    #[error("the client CAs of several containers at once")]
    OtherClientCa,
    #[error("rules for single paths or requests")]
    PerRequest,
    #[error("an access rule that cannot be honoured")]
    Unreadable,
}

impl Unenforceable {
    pub fn fix(&self) -> &'static str {
        match self {
            Self::Login => {
                "use VIRTUAL_ALLOW in its place: remove the host's htpasswd file, or set \
                 VIRTUAL_BASIC_AUTH, VIRTUAL_LOGIN and VIRTUAL_FORWARD_AUTH to off"
            }
            Self::ClientCertificate => {
                "have the proxy terminate TLS, or set SSL_VERIFY_CLIENT=off and check them in the \
                 container"
            }
            Self::OtherClientCa => "give them the same host, or different ports",
            Self::PerRequest => {
                "remove them from the host's files in vhost.d; an empty file of its name takes the \
                 place of vhost.d/default"
            }
            Self::Unreadable => "correct its access settings, and give SSL_VERIFY_CLIENT its CA",
        }
    }
}

/// All that guards a site, if its address lists are all.
pub fn of_site(site: &Site) -> Result<Vec<AddressList>, Unenforceable> {
    if demands_certificate(&site.tls) {
        return Err(Unenforceable::ClientCertificate);
    }
    let root = site.routes.iter().find(|route| route.path.is_root());
    let root = root.ok_or(Unenforceable::PerRequest)?;
    if site.rules.access.closed || root.rules.access.closed {
        return Err(Unenforceable::Unreadable);
    }
    let mut lists = Vec::new();
    for gate in gates(site, root, &["/"]).map_err(|_| Unenforceable::PerRequest)? {
        if gate.closed {
            return Err(Unenforceable::Unreadable);
        }
        if gate.password.is_some() || gate.authorizer.is_some() || !gate.logins.is_empty() {
            return Err(Unenforceable::Login);
        }
        lists.extend_from_slice(gate.address_lists);
        lists.push(gate.addresses.into());
    }
    let mut scopes = site.access.guard_scopes.iter();
    let guards_a_path = scopes.any(|guard| {
        guard.demands_anything() && guard.path.as_ref().is_some_and(|path| !path.is_root())
    });
    let has_steps = !site.steps.is_empty() || !root.steps.is_empty() || root.next.is_some();
    if guards_a_path || has_steps || site.has_conditions() || root.rules.access.internal {
        return Err(Unenforceable::PerRequest);
    }
    lists.retain(|list| AddressRule::may_refuse(list));
    Ok(lists)
}

/// Of a container that also has a web site, the login and the client certificates are that site's.
pub fn of_port(
    inputs: &Inputs,
    deciding: &[&Workload],
    tls_sites: &[Arc<Site>],
) -> Result<Vec<AddressList>, Unenforceable> {
    let access_of = |workloads: &[&Workload]| {
        let containers = workloads.iter().map(|workload| ContainerAccess {
            name: &workload.container.name,
            declared: false,
            access: &workload.config.access,
        });
        PathAccess::of(containers, &inputs.config.guards)
    };
    let mut without_site = deciding.to_vec();
    without_site.retain(|workload| {
        let config = &workload.config;
        config.exposures.iter().all(Exposure::is_passthrough) && !config.has_http_routers()
    });
    let PathAccess { own, defaults, .. } = access_of(&without_site);
    if [own, defaults]
        .iter()
        .any(|set| set.users.is_some() || set.forward_auth.is_some() || !set.logins.is_empty())
    {
        return Err(Unenforceable::Login);
    }
    let demands = |one: &&Workload| one.config.access.verify_client == Some(VerifyClient::On);
    let is_demanded = tls_sites.iter().any(|site| demands_certificate(&site.tls));
    if !is_demanded && without_site.iter().any(demands) {
        return Err(Unenforceable::ClientCertificate);
    }

    let access = access_of(deciding);
    let internal = &inputs.mounted.internal.layer.access;
    if access.own.closed || (access.internal && internal.closed.is_set()) {
        return Err(Unenforceable::Unreadable);
    }
    if access.internal && (internal.realm.is_set() || internal.authorizer.is_set()) {
        return Err(Unenforceable::Login);
    }
    let mut lists = [access.own.address_lists, access.defaults.address_lists].concat();
    lists.extend(
        access
            .internal
            .then(|| internal.addresses.as_slice().into()),
    );
    Ok(lists)
}
