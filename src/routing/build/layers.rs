//! Turns the rule variables into the same rules that snippets set.

use std::sync::Arc;
use std::time::Duration;

use http::{HeaderName, StatusCode};

use super::access::PathAccess;
use super::forward_auth::auth_service;
use super::steps::variables;
use crate::config::{ProxyConfig, RouteOptions};
use crate::model::Inheritable::{Inherit, Set};
use crate::model::{
    AddressSource, Authorizer, CacheRules, HostPattern, Layer, MountedConfig, RateLimit, RateZone,
    Rules, Template, TransportLayer, UserFile, Variable,
};

pub const NO_TIMEOUT: Duration = Duration::from_secs(365 * 86_400);

/// The proxy's own variables, and over them `conf.d`.
pub fn global_rules(config: &ProxyConfig, mounted: &MountedConfig) -> Arc<Rules> {
    let mut layer = limits(&config.route);
    layer.response.server_version = Set(config.site.server_tokens.0);
    if !config.trusted_proxies.is_empty() {
        layer
            .real_ip
            .trusted_proxies
            .clone_from(&config.trusted_proxies);
        let header = HeaderName::from_static("x-forwarded-for");
        layer.real_ip.source = Set(Some(AddressSource::Header(header)));
        layer.real_ip.skip_trusted_proxies = Set(true);
    }
    layer.extend(&mounted.global.layer);
    Arc::<Rules>::default().within(&layer)
}

/// A container is less trusted than the operator, so these add to the rules of `outer` and never
/// replace them.
pub fn of_variables(
    outer: &Rules,
    access: &PathAccess,
    options: &RouteOptions,
    host: &HostPattern,
    path: &str,
) -> Layer {
    let PathAccess { own, defaults, .. } = access;
    let mut layer = Layer::default();
    if own.closed {
        layer.access.closed = Set(true);
    }
    layer.access.imposed_addresses = defaults.address_lists.clone();
    layer.access.imposed_logins = defaults.logins.clone();
    if options.cors.0.is_some() {
        layer.access.cors = Set(options.cors.0.clone());
    }
    layer.response.imposed_headers = options.headers.0.clone();
    let users = own.users.as_ref().or(defaults.users.as_ref());
    if let Some(users) = users
        && outer.access.realm.is_none()
    {
        layer.access.realm = Set(Some(Template::text(&format!("Restricted {host}")).into()));
        layer.access.passwords = Set(UserFile::Read(users.clone()));
    }
    let naming = [own, defaults]
        .into_iter()
        .find(|variables| variables.forward_auth.is_some());
    if let Some(variables) = naming
        && outer.access.authorizer.is_none()
    {
        match auth_service(variables, host, &access.identity_headers) {
            Some(service) => {
                layer.access.authorizer = Set(Some(Authorizer::Service(service.into())))
            }
            None => layer.access.closed = Set(true),
        }
    }
    if let Some(rate) = access.rate {
        let name = format!("{host} {path}");
        let zone = RateZone {
            name: name.clone(),
            key: variables(&[Variable::ClientNetwork]),
            interval: rate.interval,
            status: Some(StatusCode::TOO_MANY_REQUESTS),
        };
        layer.limits.rate_zones = [&outer.limits.rate_zones[..], &[zone]].concat();
        layer.limits.imposed_rates = vec![RateLimit {
            zone: name,
            burst: rate.at_once - 1,
            undelayed: u32::MAX,
        }];
    }
    layer
}

/// The settings that a more specific scope simply replaces.
pub fn limits(options: &RouteOptions) -> Layer {
    let timeout = match options.timeout {
        None => Inherit,
        Some(timeout) if timeout.is_zero() => Set(Some(NO_TIMEOUT)),
        Some(timeout) => Set(Some(timeout)),
    };
    let transport = TransportLayer {
        request_buffering: options.buffering.into(),
        response_buffering: options.buffering.into(),
        read_timeout: timeout,
        send_timeout: timeout,
        ..TransportLayer::default()
    };
    let mut layer = Layer {
        http: transport.clone(),
        cgi: transport,
        cache: CacheRules::of_variable(options.cache.clone()),
        ..Layer::default()
    };
    if let Some(size) = options.max_body_size {
        layer.limits.max_body_size = Set((size.0 > 0).then_some(size.0));
    }
    if let Some(encodings) = &options.compress {
        layer.body.encodings = Set(encodings.0.clone());
    }
    layer
}
