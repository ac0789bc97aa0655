//! What `/nginx-proxy-debug` says of the proxy and of a site, under nginx-proxy's key names.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde_json::{Value, json};

use crate::config::{NetworkAccess, PortChoice, SiteOptions};
use crate::model::{
    Action, Dest, HostPattern, Keepalive, PathMatch, PathRule, Route, Rules, Site, Target,
    UpstreamSpec, Webroot,
};
use crate::routing::build::claim::Claim;
use crate::routing::build::inputs::Inputs;
use crate::routing::build::service::combine::Service;
use crate::routing::build::service::upstream;

const PATH: &str = "/nginx-proxy-debug";

/// The containers of one host, and what they offer at each path.
pub struct Sources<'a> {
    pub claims: &'a [Claim<'a>],
    pub services: &'a [Service],
    pub upstreams: &'a [Arc<UpstreamSpec>],
}

/// Adds its route, under the rules that a snippet's location would have.
pub fn add(
    inputs: &Inputs,
    options: &SiteOptions,
    sources: &Sources,
    rules: Arc<Rules>,
    site: &mut Site,
) {
    let description = json!({
        "global": global(inputs),
        "vhost": vhost(inputs, options, site, sources),
    });
    site.access.is_guarded |= rules.access.may_refuse();
    site.routes.push(Arc::new(Route {
        origin: "DEBUG_ENDPOINT".into(),
        path: PathRule {
            matcher: PathMatch::Exact(PATH.into()),
            written: PATH.into(),
        },
        rules,
        steps: Vec::new(),
        try_files: None,
        action: Action::Describe(Arc::new(description)),
        nested: Vec::new(),
        next: None,
    }));
}

/// nginx-proxy gives a setting as a string where a site may override it.
fn global(inputs: &Inputs) -> Value {
    let config = inputs.config;
    let written = |name: &str| config.written.get(name).map(String::as_str);
    let resolvers: Vec<_> = config
        .resolvers
        .iter()
        .map(|resolver| resolver.ip().to_string())
        .collect();
    json!({
        "acme_http_challenge": match config.site.webroot {
            Webroot::Always => "true",
            Webroot::Never => "false",
            Webroot::InPlaceOfRedirect => "legacy",
        },
        "acme_http_challenge_accept_unknown_host": config.webroot_for_unknown_hosts,
        "default_cert_ok": (inputs.has_certificate)("default"),
        "default_host": config.default_host.as_ref().map(|host| &host.written),
        "default_root_response": written("DEFAULT_ROOT").unwrap_or("404"),
        "enable_access_log": config.has_access_log,
        "enable_debug_endpoint": config.site.debug_endpoint.to_string(),
        "enable_http2": config.site.http2.to_string(),
        "enable_http3": config.site.http3.to_string(),
        "enable_http_on_missing_cert": config.site.http_on_missing_cert.to_string(),
        "enable_ipv6": config.bind.iter().any(std::net::IpAddr::is_ipv6),
        "enable_json_logs": config.log_json,
        "enable_proxy_protocol": config.proxy_protocol,
        "external_http_port": config.http_port.to_string(),
        "external_https_port": config.https_port.to_string(),
        "hsts": hsts(&config.site),
        "https_method": config.site.https_method.name(),
        "log_format": written("LOG_FORMAT"),
        "log_format_escape": written("LOG_FORMAT_ESCAPE"),
        "nginx_proxy_version": concat!("gangplank-", env!("CARGO_PKG_VERSION")),
        "non_get_redirect": config.site.non_get_redirect.0.as_str(),
        "prefer_ipv6_network": config.prefer_ipv6,
        "resolvers": resolvers.join(" "),
        "sha1_upstream_name": config.sha1_upstream_names,
        "ssl_policy": written("SSL_POLICY").unwrap_or("Mozilla-Intermediate"),
        "trust_default_cert": config.site.trust_default_cert.to_string(),
        "trust_downstream_proxy": config.trust_downstream,
    })
}

fn vhost(inputs: &Inputs, options: &SiteOptions, site: &Site, sources: &Sources) -> Value {
    let config = inputs.config;
    let paths = site
        .routes
        .iter()
        .filter_map(|route| Some((route.path.written.clone(), path(route, sources)?)));
    // Empty where the site goes by the proxy's setting.
    let stated = |name: &str| {
        let mut settings = sources
            .claims
            .iter()
            .map(|claim| &claim.workload.container.settings);
        settings
            .find_map(|raw| raw.labels.get(name).or(raw.variables.get(name)))
            .map_or("", String::as_str)
    };
    let root = sources
        .services
        .first()
        .map_or(&config.route, |service| &service.options);
    json!({
        "acme_http_challenge_enabled": options.webroot == Webroot::Always,
        "acme_http_challenge_legacy": options.webroot == Webroot::InPlaceOfRedirect,
        "cert": site.certificate.as_deref().unwrap_or_default(),
        "cert_ok": site.certificate.is_some(),
        "default": inputs.is_default_host(&site.pattern),
        "enable_debug_endpoint": options.debug_endpoint,
        "external_http_port": inputs.http_port(options).to_string(),
        "external_https_port": site.policy.https_port.to_string(),
        "hostname": site.pattern.to_string(),
        "hsts": hsts(options),
        "http2_enabled": site.tls.http2,
        "http3_enabled": site.tls.http3,
        "https_method": site.policy.https_method.name(),
        "is_regexp": matches!(site.pattern, HostPattern::Regex(_)),
        "non_get_redirect": options.non_get_redirect.0.as_str(),
        "paths": paths.collect::<Value>(),
        "server_tokens": stated("SERVER_TOKENS"),
        "ssl_policy": stated("SSL_POLICY"),
        "trust_default_cert": options.trust_default_cert,
        "upstream_name": upstream::name_of_host(inputs, &sources.claims[0]),
        "vhost_root": root.document_root,
    })
}

fn path(route: &Route, sources: &Sources) -> Option<Value> {
    let Action::Forward(forward) = &route.action else {
        return None;
    };
    let spec = if let Target::Containers(index) = forward.target {
        Some(&sources.upstreams[index.0])
    } else {
        None
    };
    let members = spec.map_or(&[][..], |spec| &spec.members);
    let backends = members.iter().map(|member| {
        json!({
            "name": member.name,
            "address": member.endpoint.address,
            "state": member.phase.name(),
        })
    });
    let protocol = match &forward.target {
        Target::External(_, protocol) => Some(*protocol),
        Target::Containers(_) => members.first().map(|member| member.endpoint.protocol),
    };
    let claims: Vec<_> = sources
        .claims
        .iter()
        .filter(|claim| claim.exposure.path.written == route.path.written)
        .collect();
    let is_internal = claims
        .iter()
        .any(|claim| claim.workload.config.access.network == Some(NetworkAccess::Internal));
    Some(json!({
        "backends": backends.collect::<Value>(),
        "dest": if let Dest::Prefix(dest) = &forward.dest { dest } else { "" },
        "keepalive": match spec.map_or(Keepalive::AUTO, |spec| spec.keepalive) {
            Keepalive::AUTO => "auto".into(),
            Keepalive::DISABLED => "disabled".into(),
            Keepalive(count) => count.to_string(),
        },
        "network_tag": if is_internal { "internal" } else { "external" },
        "ports": ports(&claims),
        "proto": protocol.map(|protocol| protocol.name()),
        "upstream": forward.upstream_name,
    }))
}

/// The containers by their port in `VIRTUAL_HOST_MULTIPORTS`. All that have a plain `VIRTUAL_HOST`
/// are `legacy`.
fn ports(claims: &[&Claim]) -> Value {
    const MULTIPORTS: &str = "VIRTUAL_HOST_MULTIPORTS";
    let mut ports: BTreeMap<String, Vec<Value>> = BTreeMap::new();
    for claim in claims {
        let raw = &claim.workload.container.settings;
        let document = raw.labels.get(MULTIPORTS).or(raw.variables.get(MULTIPORTS));
        let key = match claim.exposure.port {
            _ if document.is_none_or(String::is_empty) => "legacy".into(),
            PortChoice::Given(port) => port.to_string(),
            PortChoice::Guess | PortChoice::Refused => "default".into(),
        };
        ports
            .entry(key)
            .or_default()
            .push(json!({"Name": claim.name()}));
    }
    json!(ports)
}

fn hsts(options: &SiteOptions) -> &str {
    options
        .hsts
        .0
        .as_ref()
        .and_then(|value| value.to_str().ok())
        .unwrap_or("off")
}
