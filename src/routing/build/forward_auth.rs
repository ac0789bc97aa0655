//! `VIRTUAL_FORWARD_AUTH`: the route by which the authorizer is asked, and what it is told.

use std::sync::Arc;

use http::HeaderName;

use super::access::{IDENTITY_HEADERS, Variables};
use super::steps::variables;
use crate::model::{
    Action, AuthService, Dest, ExternalUpstream, FieldName, Forward, HeaderRule, HostPattern,
    LocationRewrite, Part, PathRule, Protocol, Route, Rules, Target, Template, Url, Variable,
};

/// It grows by one character each time that a request to an authorizer passes through us and needs
/// one itself.
pub const AUTH_DEPTH: HeaderName = HeaderName::from_static("x-gangplank-auth-depth");

/// `None` for an address that cannot be used. `listed` are further identity headers.
pub fn auth_service(
    setting: &Variables,
    site: &HostPattern,
    listed: &[HeaderName],
) -> Option<AuthService> {
    let mut rules = Rules::default();
    rules.backend_request.headers = request_headers(site).into();
    let written = setting.forward_auth.as_ref()?;
    let is_untrusted = setting.is_authorizer_untrusted;
    Some(AuthService {
        identity_headers: [&IDENTITY_HEADERS[..], listed].concat(),
        ..service_at(written, is_untrusted, rules, "VIRTUAL_FORWARD_AUTH")?
    })
}

/// One that is asked under these rules, and has no identity headers yet.
pub fn service_at(
    written: &str,
    is_untrusted: bool,
    mut rules: Rules,
    origin: &str,
) -> Option<AuthService> {
    let url = Url::parse(written, Protocol::Http)?;
    let outside = ExternalUpstream {
        is_untrusted,
        ..ExternalUpstream::clone(&*url.external()?)
    };
    let forward = Forward {
        target: Target::External(outside.into(), url.protocol),
        dest: Dest::Whole(url.path.unwrap_or("/").into()),
        upstream_name: url.authority.into(),
    };
    rules.response.location_rewrites = [LocationRewrite::Off].into();
    let route = Arc::new(Route {
        origin: origin.into(),
        path: PathRule::root(),
        rules: Arc::new(rules),
        steps: Vec::new(),
        try_files: None,
        action: Action::Forward(forward),
        nested: Vec::new(),
        next: None,
    });
    Some(AuthService {
        url: written.into(),
        host: url.server()?.host,
        route,
        identity_headers: Vec::new(),
        identity_pattern: None,
    })
}

pub fn depth_header() -> HeaderRule {
    HeaderRule {
        field: FieldName::from_static("X-Gangplank-Auth-Depth"),
        value: Template(vec![
            Part::Text("1".into()),
            Part::Variable(Variable::Header(AUTH_DEPTH)),
        ]),
    }
}

/// The convention that Traefik began: a GET that describes the request in `X-Forwarded-*` headers.
/// The service decides by them, so none of them is ever the client's own.
fn request_headers(site: &HostPattern) -> Vec<HeaderRule> {
    use Variable::{
        Host, HostPort, RemoteAddr, RequestMethod, RequestUri, Scheme, ServerName, ServerPort,
    };
    // The default host is reached under any name, also under one that the service lets everybody
    // see.
    let host = if matches!(site, HostPattern::Exact(_)) {
        ServerName
    } else {
        Host
    };
    let mut original = variables(&[Scheme, host.clone(), HostPort, RequestUri]);
    original.0.insert(1, Part::Text("://".into()));
    let headers = [
        ("X-Forwarded-Method", variables(&[RequestMethod])),
        ("X-Original-Method", variables(&[RequestMethod])),
        ("X-Forwarded-Proto", variables(&[Scheme])),
        ("X-Forwarded-Host", variables(&[host, HostPort])),
        ("X-Forwarded-Port", variables(&[ServerPort])),
        ("X-Forwarded-Uri", variables(&[RequestUri])),
        ("X-Original-URI", variables(&[RequestUri])),
        ("X-Forwarded-For", variables(&[RemoteAddr])),
        ("X-Real-IP", variables(&[RemoteAddr])),
        ("X-Auth-Request-Redirect", original.clone()),
        ("X-Original-URL", original),
        ("Forwarded", Template::default()),
    ];
    let rule = |(name, value)| HeaderRule {
        field: FieldName::from_static(name),
        value,
    };
    headers
        .into_iter()
        .map(rule)
        .chain([depth_header()])
        .collect()
}
