//! Makes one site out of the claims on its host, and puts it on its ports.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::build::{Claim, Inputs, Plan, conflict};
use super::route;
use super::table::PortTable;
use crate::config::SiteOptions;
use crate::model::{Action, Diagnostic, HostPattern, HttpsMethod, PathRule, Policy, Route, Site, SiteName, TlsProfile};

pub fn add(inputs: &Inputs, claims: &[Claim], plan: &mut Plan) {
    let (name, subject) = (&claims[0].exposure.host, claims[0].name());
    let host = name.pattern.to_string();
    let choices: Vec<_> = Claim::deciding(claims).iter().map(|claim| (claim.name(), &claim.exposure.site)).collect();
    let options = inputs
        .config
        .site
        .with(&choices, &mut |setting, winner, loser| plan.diagnostics.push(conflict(&host, setting, winner, loser)));

    let certificate = choose_certificate(name, &options, inputs.has_certificate);
    if let (Some(wanted), None) = (&options.cert_name, &certificate) {
        let stem = wanted.as_str();
        let fix = format!("put {stem}.crt and {stem}.key in the certificates folder, or correct CERT_NAME");
        plan.diagnostics.push(Diagnostic::error(
            subject,
            format!("{host} has no HTTPS: CERT_NAME names no usable certificate"),
            fix,
        ));
    }
    let https_method = match options.https_method {
        HttpsMethod::Redirect | HttpsMethod::NoHttp if certificate.is_none() && options.http_on_missing_cert => {
            HttpsMethod::NoRedirect
        }
        chosen => chosen,
    };
    let mut open = |wanted: bool, port: u16, tls: bool| wanted.then(|| open_port(plan, subject, port, tls)).flatten();
    let https_port = options.https_port.map_or(inputs.config.https_port, |port| port.0);
    let ports = [
        open(
            https_method != HttpsMethod::NoHttp,
            options.http_port.map_or(inputs.config.http_port, |port| port.0),
            false,
        ),
        open(https_method != HttpsMethod::NoHttps, https_port, true),
    ];

    let site = Arc::new(Site {
        pattern: name.pattern.clone(),
        certificate,
        certificate_by_sni: options.cert_name.is_none() && !matches!(name.pattern, HostPattern::Exact(_)),
        tls: TlsProfile { policy: options.ssl_policy.policy, http2: options.http2 },
        policy: Policy {
            https_method,
            https_port,
            non_get_redirect: options.non_get_redirect.0,
            hsts: options.hsts.0.filter(|_| https_method != HttpsMethod::NoRedirect),
            server_version: options.server_tokens.0,
        },
        routes: routes(inputs, claims, plan),
    });
    let is_default = inputs.config.default_host.as_ref().is_some_and(|default| default.pattern == name.pattern);
    for (_, table) in plan.table.ports.iter_mut().filter(|(port, _)| ports.contains(&Some(**port))) {
        table.hosts.insert(&site);
        if is_default {
            table.default = Some(site.clone());
        }
    }
    plan.table.sites.push(site);
}

fn routes(inputs: &Inputs, claims: &[Claim], plan: &mut Plan) -> Vec<Arc<Route>> {
    let mut by_path: BTreeMap<&str, Vec<Claim>> = BTreeMap::new();
    for claim in claims {
        by_path.entry(&claim.exposure.path.written).or_default().push(*claim);
    }
    let mut routes: Vec<Route> = by_path.values().map(|claims| route::build(inputs, claims, plan)).collect();
    if let Some(answer) =
        inputs.config.default_root.as_ref().filter(|_| !routes.iter().any(|route| route.path.is_root()))
    {
        routes.push(Route { path: PathRule::root(), action: Action::Return(answer.clone()) });
    }
    routes.into_iter().map(Arc::new).collect()
}

/// `None` when the port is taken by the other protocol.
fn open_port(plan: &mut Plan, subject: &str, port: u16, tls: bool) -> Option<u16> {
    if plan.table.ports.entry(port).or_insert_with(|| PortTable { tls, ..PortTable::default() }).tls == tls {
        return Some(port);
    }
    let (ours, theirs) = if tls { ("HTTPS", "HTTP") } else { ("HTTP", "HTTPS") };
    plan.diagnostics.push(Diagnostic::error(
        subject,
        format!("port {port} cannot serve {ours}: it already serves {theirs}"),
        format!("choose another EXTERNAL_{ours}_PORT"),
    ));
    None
}

/// `CERT_NAME` and nothing else; or the host's own, its direct parent's, and then the default.
fn choose_certificate(name: &SiteName, options: &SiteOptions, exists: &dyn Fn(&str) -> bool) -> Option<String> {
    if let Some(named) = &options.cert_name {
        return exists(named.as_str()).then(|| named.as_str().to_owned());
    }
    let normal = name.pattern.to_string();
    let own = [normal.as_str(), name.written.as_str()];
    let has_parent = match &name.pattern {
        HostPattern::Exact(host) => host.ip().is_none(),
        HostPattern::Below(_) | HostPattern::AtOrBelow(_) => true,
        HostPattern::Prefix(_) | HostPattern::Regex(_) => false,
    };
    let parents = own
        .into_iter()
        .filter_map(|host| Some(host.split_once('.')?.1))
        .filter(|parent| has_parent && parent.contains('.'));
    own.into_iter()
        .chain(parents)
        .chain(options.trust_default_cert.then_some("default"))
        .find(|stem| exists(stem))
        .map(str::to_owned)
}
