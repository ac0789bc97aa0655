//! Turns the rule variables into the same rules that snippets set.

use std::sync::Arc;
use std::time::Duration;

use http::{HeaderName, StatusCode};

use crate::config::{Guards, RouteOptions};
use crate::model::{
    Action, AddressRule, Authorizer, Dest, FieldName, Forward, HeaderRule, Layer, Part, PathRule, Protocol, RateLimit,
    RateZone, Route, Rules, Target, Template, Url, Variable,
};

const NO_TIMEOUT: Duration = Duration::from_secs(365 * 86_400);

/// What Authelia, Authentik and oauth2-proxy tell an application of its visitor.
const IDENTITY_HEADERS: [&str; 8] = [
    "remote-user",
    "remote-groups",
    "remote-email",
    "remote-name",
    "x-forwarded-user",
    "x-forwarded-email",
    "x-forwarded-groups",
    "x-forwarded-preferred-username",
];

/// A container is less trusted than the operator, so these add to the rules of `outer` and never replace them.
pub fn layer(outer: &Rules, guards: &Guards, options: &RouteOptions, (host, path): (&str, &str)) -> Layer {
    let mut layer = Layer {
        closed: guards.closed.then_some(true),
        imposed_addresses: addresses(guards),
        imposed_headers: options.headers.0.clone(),
        cors: options.cors.0.clone().map(Some),
        ..Layer::default()
    };
    if let Some(users) = guards.users.as_ref().and_then(|users| users.0.as_ref()).filter(|_| outer.realm.is_none()) {
        (layer.realm, layer.passwords) = (Some(Some(format!("Restricted {host}").into())), Some(users.0.clone()));
    }
    if let Some(url) =
        guards.forward_auth.as_ref().and_then(|url| url.0.as_ref()).filter(|_| outer.authorizer.is_none())
    {
        let own = guards.identity_headers.iter().flat_map(|names| names.0.iter().cloned());
        let identity_headers = IDENTITY_HEADERS.map(HeaderName::from_static).into_iter().chain(own).collect();
        match auth_route(&url.0) {
            Some(route) => layer.authorizer = Some(Some(Authorizer::Service { route, identity_headers })),
            None => layer.closed = Some(true),
        }
    }
    if let Some(rate) = guards.rate.as_ref().and_then(|rate| rate.0) {
        let name = format!("{host} {path}");
        let zone = RateZone {
            name: name.clone(),
            key: variables(&[Variable::ClientNetwork]),
            interval: rate.interval,
            status: Some(StatusCode::TOO_MANY_REQUESTS),
        };
        layer.rate_zones = [&outer.rate_zones[..], &[zone]].concat();
        layer.imposed_rates = vec![RateLimit { zone: name, burst: rate.at_once - 1, undelayed: u32::MAX }];
    }
    layer
}

/// The settings that a more specific scope simply replaces.
pub fn limits(options: &RouteOptions) -> Layer {
    let timeout = options.timeout.map(|timeout| Some(if timeout.is_zero() { NO_TIMEOUT } else { timeout }));
    Layer {
        max_body_size: options.max_body_size.map(|size| Some(size.0).filter(|size| *size > 0)),
        encodings: options.compress.as_ref().map(|encodings| encodings.0.clone()),
        request_buffering: options.buffering,
        response_buffering: options.buffering,
        cgi_request_buffering: options.buffering,
        cgi_response_buffering: options.buffering,
        read_timeout: timeout,
        send_timeout: timeout,
        cgi_read_timeout: timeout,
        cgi_send_timeout: timeout,
        ..Layer::default()
    }
}

fn addresses(guards: &Guards) -> Vec<AddressRule> {
    let listed = [(false, &guards.deny), (true, &guards.allow)].into_iter().flat_map(|(allow, list)| {
        list.iter().flat_map(|list| &list.0).map(move |network| AddressRule { allow, network: Some(*network) })
    });
    listed.chain(guards.allow.as_ref().map(|_| AddressRule::DENY_ALL)).collect()
}

/// The convention that Traefik began: a GET that describes the request in `X-Forwarded-*` headers.
/// The service decides by them, so none of them is ever the client's own.
fn auth_route(url: &str) -> Option<Arc<Route>> {
    use Variable::{Host, HostPort, RemoteAddr, RequestMethod, RequestUri, Scheme, ServerPort};
    let url = Url::parse(url, Protocol::Http)?;
    let mut original = variables(&[Scheme, Host, HostPort, RequestUri]);
    original.0.insert(1, Part::Text("://".into()));
    let headers = [
        ("X-Forwarded-Method", variables(&[RequestMethod])),
        ("X-Original-Method", variables(&[RequestMethod])),
        ("X-Forwarded-Proto", variables(&[Scheme])),
        ("X-Forwarded-Host", variables(&[Host, HostPort])),
        ("X-Forwarded-Port", variables(&[ServerPort])),
        ("X-Forwarded-Uri", variables(&[RequestUri])),
        ("X-Original-URI", variables(&[RequestUri])),
        ("X-Forwarded-For", variables(&[RemoteAddr])),
        ("X-Real-IP", variables(&[RemoteAddr])),
        ("X-Auth-Request-Redirect", original.clone()),
        ("X-Original-URL", original),
        ("Forwarded", Template::default()),
    ];
    let request_headers = headers.map(|(name, value)| HeaderRule { field: FieldName::from_static(name), value }).into();
    let forward = Forward {
        target: Target::Outside(url.outside()?, url.protocol),
        dest: Dest::Whole(url.path.unwrap_or("/").into()),
        upstream_name: url.authority.into(),
    };
    let rules = Arc::new(Rules {
        request_headers,
        redirect_rules: [crate::model::RedirectRule::Off].into(),
        ..Rules::default()
    });
    Some(Arc::new(Route {
        origin: "VIRTUAL_FORWARD_AUTH".into(),
        path: PathRule::root(),
        rules,
        steps: Vec::new(),
        try_files: None,
        action: Action::Forward(forward),
        nested: Vec::new(),
    }))
}

pub fn variables(variables: &[Variable]) -> Template {
    Template(variables.iter().cloned().map(Part::Variable).collect())
}
