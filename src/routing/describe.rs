//! What `/nginx-proxy-debug` says of the proxy and of a site, under nginx-proxy's key names.

use std::sync::Arc;

use serde_json::{Value, json};

use super::build::Inputs;
use crate::config::SiteOptions;
use crate::model::{Action, Dest, HostPattern, Site, Target, UpstreamSpec};

pub fn describe(inputs: &Inputs, options: &SiteOptions, site: &Site, upstreams: &[Arc<UpstreamSpec>]) -> Value {
    let (config, word) = (inputs.config, |value: &dyn std::fmt::Debug| format!("{value:?}").to_lowercase());
    let paths = site.routes.iter().filter_map(|route| {
        let Action::Forward(forward) = &route.action else { return None };
        let members =
            if let Target::Containers(index) = forward.target { &upstreams[index.0].members[..] } else { &[] };
        let dest = if let Dest::Prefix(dest) = &forward.dest { dest } else { "" };
        let backends: Vec<_> = members
            .iter()
            .map(
                |member| json!({"name": member.name, "address": member.endpoint.address, "state": word(&member.phase)}),
            )
            .collect();
        let protocol = members.first().map(|member| word(&member.endpoint.protocol));
        Some((
            route.path.written.clone(),
            json!({"dest": dest, "proto": protocol, "upstream": forward.upstream_name, "backends": backends}),
        ))
    });
    json!({
        "global": {
            "default_cert_ok": (inputs.has_certificate)("default"),
            "default_host": config.default_host.as_ref().map(|host| &host.written),
            "enable_access_log": config.access_log.is_some(),
            "enable_ipv6": config.bind.iter().any(std::net::IpAddr::is_ipv6),
            "external_http_port": config.http_port.to_string(),
            "external_https_port": config.https_port.to_string(),
            "https_method": word(&config.site.https_method),
            "prefer_ipv6_network": config.prefer_ipv6,
            "sha1_upstream_name": config.sha1_upstream_names,
            "trust_downstream_proxy": config.trust_downstream,
        },
        "vhost": {
            "cert": site.certificate.as_deref().unwrap_or_default(),
            "cert_ok": site.certificate.is_some(),
            "default": config.default_host.as_ref().is_some_and(|host| host.pattern == site.pattern),
            "hostname": site.pattern.to_string(),
            "hsts": options.hsts.0.as_ref().and_then(|value| value.to_str().ok()).unwrap_or("off"),
            "http2_enabled": site.tls.http2,
            "http3_enabled": site.tls.http3,
            "https_method": word(&site.policy.https_method),
            "is_regexp": matches!(site.pattern, HostPattern::Regex(_)),
            "paths": paths.collect::<Value>(),
            "trust_default_cert": options.trust_default_cert,
        },
    })
}
