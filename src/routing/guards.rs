//! Turns the rule variables into the same rules that snippets set.

use std::sync::Arc;

use http::{HeaderName, StatusCode};

use crate::config::{Guards, RouteOptions};
use crate::model::{
    Action, AddressRule, Authorizer, Dest, Forward, HeaderRule, Layer, Part, PathRule, Protocol, RateLimit, RateZone,
    ResponseHeader, Route, Rules, Target, Template, Url, Variable,
};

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

/// A container is less trusted than the operator, so these add to the lists of `outer` and never replace them.
pub fn layer(outer: &Rules, guards: &Guards, options: &RouteOptions, (host, path): (&str, &str)) -> Layer {
    let mut layer = Layer {
        closed: guards.closed.then_some(true),
        addresses: narrow(&outer.addresses, guards).unwrap_or_default(),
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
        layer.rate_limits =
            [&outer.rate_limits[..], &[RateLimit { zone: name, burst: rate.at_once - 1, undelayed: u32::MAX }]]
                .concat();
    }
    if !options.headers.0.is_empty() {
        let own = options.headers.0.iter().map(|(name, value)| ResponseHeader {
            header: HeaderRule { name: name.clone(), value: Template::text(value) },
            always: true,
        });
        layer.response_headers = outer.response_headers.iter().cloned().chain(own).collect();
        layer.hidden_headers =
            outer.hidden_headers.iter().chain(options.headers.0.iter().map(|(name, _)| name)).cloned().collect();
    }
    layer
}

/// The settings that a more specific scope simply replaces.
pub fn limits(options: &RouteOptions) -> Layer {
    let timeout = options.timeout.filter(|timeout| !timeout.is_zero()).map(Some);
    Layer {
        max_body_size: options.max_body_size.map(|size| Some(size.0).filter(|size| *size > 0)),
        encodings: options.compress.as_ref().map(|encodings| encodings.0.clone()),
        read_timeout: timeout,
        send_timeout: timeout,
        cgi_read_timeout: timeout,
        cgi_send_timeout: timeout,
        ..Layer::default()
    }
}

/// Rules that admit only those whom both `rules` and the variables admit. `None` without such variables.
pub fn narrow(rules: &[AddressRule], guards: &Guards) -> Option<Vec<AddressRule>> {
    if guards.allow.is_none() && guards.deny.is_none() {
        return None;
    }
    let mut narrowed: Vec<_> = guards
        .deny
        .iter()
        .flat_map(|deny| &deny.0)
        .map(|network| AddressRule { allow: false, network: Some(*network) })
        .collect();
    let Some(allowed) = &guards.allow else { return Some([&narrowed, rules].concat()) };
    for rule in rules.iter().chain([&AddressRule { allow: true, network: None }]) {
        narrowed.extend(
            allowed.within(rule.network).map(|network| AddressRule { allow: rule.allow, network: Some(network) }),
        );
    }
    narrowed.push(AddressRule::DENY_ALL);
    Some(narrowed)
}

/// The convention that Traefik began: a GET that describes the request in `X-Forwarded-*` headers.
/// The service decides by them, so none of them is ever the client's own.
fn auth_route(url: &str) -> Option<Arc<Route>> {
    use Variable::{Host, HostPort, RemoteAddr, RequestMethod, RequestUri, Scheme, ServerPort};
    let url = Url::parse(url, Protocol::Http)?;
    let mut original = variables(&[Scheme, Host, HostPort, RequestUri]);
    original.0.insert(1, Part::Text("://".into()));
    let headers = [
        ("x-forwarded-method", variables(&[RequestMethod])),
        ("x-original-method", variables(&[RequestMethod])),
        ("x-forwarded-proto", variables(&[Scheme])),
        ("x-forwarded-host", variables(&[Host, HostPort])),
        ("x-forwarded-port", variables(&[ServerPort])),
        ("x-forwarded-uri", variables(&[RequestUri])),
        ("x-original-uri", variables(&[RequestUri])),
        ("x-forwarded-for", variables(&[RemoteAddr])),
        ("x-real-ip", variables(&[RemoteAddr])),
        ("x-auth-request-redirect", original.clone()),
        ("x-original-url", original),
        ("forwarded", Template::default()),
    ];
    let request_headers = headers.map(|(name, value)| HeaderRule { name: HeaderName::from_static(name), value }).into();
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
