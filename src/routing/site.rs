//! Makes one site out of the claims on its host, and puts it on its ports.

use std::sync::Arc;

use super::aliases;
use super::build::{Claim, Inputs, Plan, conflict};
use super::describe::describe;
use super::file_names::FileNames;
use super::locations::Locations;
use super::route::Service;
use super::table::PortTable;
use crate::certs::Catalog;
use crate::config::{SiteOptions, VerifyClient};
use crate::model::{
    Action, ClientAuth, Diagnostic, HostPattern, HttpsMethod, Layer, PathMatch, PathRule, Policy, Route, Site,
    SiteName, TlsPolicy, TlsProfile,
};

const DEBUG_PATH: &str = "/nginx-proxy-debug";

pub struct Made {
    site: Arc<Site>,
    options: SiteOptions,
    diagnostics: Vec<Diagnostic>,
    /// No other host has had a part in it.
    pub is_self_contained: bool,
}

pub fn make(inputs: &Inputs, claims: &[Claim], services: &[Service], plan: &mut Plan) -> Made {
    let (reported, lookups) = (plan.diagnostics.len(), plan.lookups);
    let (name, subject, files) = (&claims[0].exposure.host, claims[0].name(), FileNames::of(claims));
    let options = options(inputs, claims, &mut plan.diagnostics);
    let tls = tls_profile(inputs, claims, &files, &options, &mut plan.diagnostics);
    let certificate = choose_certificate(name, &options, inputs.has_certificate);
    if let (Some(wanted), None) = (&options.cert_name, &certificate) {
        let fix = format!("put {0}.crt and {0}.key in the certificates folder, or correct CERT_NAME", wanted.as_str());
        plan.diagnostics.push(Diagnostic::error(
            subject,
            format!("{} has no HTTPS: CERT_NAME names no usable certificate", name.pattern),
            fix,
        ));
    }
    let policy = policy(inputs, &options, &tls, certificate.is_some());

    let snippet = files.for_host(&inputs.mounted.snippets, "").or_else(|| inputs.mounted.snippets.get("default"));
    let mut layer = Layer {
        server_version: Some(options.server_tokens.0).filter(|own| *own != inputs.config.site.server_tokens.0),
        closed: tls.client.as_ref().is_some_and(|client| client.ca.roots.is_empty()).then_some(true),
        ..Layer::default()
    };
    snippet.iter().for_each(|snippet| layer.extend(&snippet.layer));
    let rules = plan.table.rules.within(&layer);
    let mut locations = Locations { inputs, plan };

    let mut site = Site {
        origin: snippet.map(|snippet| snippet.origin.clone()).unwrap_or_default(),
        pattern: name.pattern.clone(),
        certificate,
        certificate_by_sni: options.cert_name.is_none() && !matches!(name.pattern, HostPattern::Exact(_)),
        // A closed site needs no client certificate to say so.
        tls: TlsProfile { client: tls.client.filter(|client| !client.ca.roots.is_empty()), ..tls },
        policy,
        steps: locations.site_steps(&files, &rules, snippet.map(Arc::as_ref), services),
        routes: locations.of_site((name, &files), &rules, snippet.map(Arc::as_ref), services),
        rules,
    };
    if options.debug_endpoint {
        let action = Action::Describe(Arc::new(describe(inputs, &options, &site, &plan.table.upstreams)));
        let path = PathRule { matcher: PathMatch::Exact(DEBUG_PATH.into()), written: DEBUG_PATH.into() };
        site.routes.push(Arc::new(Route {
            origin: "DEBUG_ENDPOINT".into(),
            path,
            rules: site.rules.clone(),
            steps: Vec::new(),
            try_files: None,
            action,
            nested: Vec::new(),
        }));
    }
    let diagnostics = plan.diagnostics.split_off(reported);
    Made { site: Arc::new(site), options, diagnostics, is_self_contained: plan.lookups == lookups }
}

pub fn add(inputs: &Inputs, claims: &[Claim], made: &Made, is_claimed: &dyn Fn(&str) -> bool, plan: &mut Plan) {
    let Made { site, options, diagnostics, .. } = made;
    let http_port = options.http_port.map_or(inputs.config.http_port, |port| port.0);
    plan.diagnostics.extend_from_slice(diagnostics);
    put_on_ports(inputs, site.clone(), http_port, claims[0].name(), plan);

    // Aliases lead to the first host that their container names.
    for claim in claims.iter().filter(|claim| std::ptr::eq(claim.exposure, &claim.workload.config.exposures[0])) {
        for alias in &claim.workload.config.aliases {
            if is_claimed(&alias.pattern.to_string()) {
                plan.diagnostics.push(Diagnostic::warning(
                    claim.name(),
                    format!("its alias {} is a VIRTUAL_HOST, and so does not redirect", alias.pattern),
                    "remove the name from VIRTUAL_ALIASES or from VIRTUAL_HOST",
                ));
            } else if plan.table.ports.values().all(|table| table.hosts.holder(&alias.pattern).is_none()) {
                let certificate = choose_certificate(alias, options, inputs.has_certificate);
                let alias = aliases::site(inputs, alias, certificate, site, http_port, plan);
                put_on_ports(inputs, Arc::new(alias), http_port, claim.name(), plan);
            }
        }
    }
}

fn options(inputs: &Inputs, claims: &[Claim], diagnostics: &mut Vec<Diagnostic>) -> SiteOptions {
    let host = claims[0].exposure.host.pattern.to_string();
    let choices: Vec<_> =
        Claim::deciding(claims).into_iter().map(|claim| (claim.name(), &claim.exposure.site)).collect();
    inputs
        .config
        .site
        .with(&choices, &mut |setting, winner, loser| diagnostics.push(conflict(&host, setting, winner, loser)))
}

fn tls_profile(
    inputs: &Inputs,
    claims: &[Claim],
    files: &FileNames,
    options: &SiteOptions,
    diagnostics: &mut Vec<Diagnostic>,
) -> TlsProfile {
    let (host, subject) = (&claims[0].exposure.host.pattern, claims[0].name());
    let ca = files.for_host(&inputs.mounted.client_cas, "").or_else(|| inputs.mounted.client_cas.get("")).cloned();
    let by_default = ca.as_ref().map(|_| VerifyClient::On);
    let stated =
        Claim::strictest(claims, "SSL_VERIFY_CLIENT", |config| config.verify_client.or(by_default), diagnostics);
    // A container that asks for client certificates must not be open because the CA's file is missing.
    let ca = ca.or_else(|| {
        stated.filter(|stated| *stated != VerifyClient::Off)?;
        let is_demanded = stated == Some(VerifyClient::On);
        let outcome = if is_demanded { "so it is closed" } else { "so none is asked for" };
        diagnostics.push(Diagnostic::error(
            subject,
            format!("{host} has no CA for client certificates, {outcome}"),
            format!("put {host}.ca.crt or ca.crt in the certificates folder"),
        ));
        is_demanded.then(Arc::default)
    });
    let client = ca
        .filter(|_| stated != Some(VerifyClient::Off))
        .map(|ca| ClientAuth { ca, optional: stated == Some(VerifyClient::Optional) });
    if client.as_ref().is_some_and(|client| !client.optional)
        && matches!(options.https_method, HttpsMethod::NoRedirect | HttpsMethod::NoHttps)
    {
        diagnostics.push(Diagnostic::warning(
            subject,
            format!("{host} demands client certificates, but is open to all over plain HTTP"),
            "set HTTPS_METHOD=redirect",
        ));
    }
    let policy = options.ssl_policy.policy;
    let obstacle = client
        .as_ref()
        .map(|_| "it asks for client certificates")
        .or((policy == TlsPolicy::Tls12).then_some("its SSL_POLICY has no TLS 1.3"));
    if let Some(why) = obstacle.filter(|_| options.http3) {
        diagnostics.push(Diagnostic::warning(
            subject,
            format!("{host} is served without HTTP/3, because {why}"),
            "set ENABLE_HTTP3=false on this container",
        ));
    }
    TlsProfile { policy, http2: options.http2, http3: options.http3 && obstacle.is_none(), client }
}

fn policy(inputs: &Inputs, options: &SiteOptions, tls: &TlsProfile, has_certificate: bool) -> Policy {
    // Plain HTTP has no client certificates, so it is no fallback for a site that demands them.
    let may_fall_back = options.http_on_missing_cert && tls.client.as_ref().is_none_or(|client| client.optional);
    let https_method = match options.https_method {
        HttpsMethod::Redirect | HttpsMethod::NoHttp if !has_certificate && may_fall_back => HttpsMethod::NoRedirect,
        chosen => chosen,
    };
    let https_port = options.https_port.map_or(inputs.config.https_port, |port| port.0);
    Policy {
        https_method,
        https_port,
        non_get_redirect: options.non_get_redirect.0,
        hsts: options.hsts.0.clone().filter(|_| https_method != HttpsMethod::NoRedirect),
        alt_svc: tls.http3.then(|| format!("h3=\":{https_port}\"; ma=86400;").try_into().ok()).flatten(),
        webroot: options.webroot,
    }
}

fn put_on_ports(inputs: &Inputs, site: Arc<Site>, http_port: u16, subject: &str, plan: &mut Plan) {
    let is_default = inputs.config.default_host.as_ref().is_some_and(|default| default.pattern == site.pattern);
    let sides = [(http_port, false, HttpsMethod::NoHttp), (site.policy.https_port, true, HttpsMethod::NoHttps)];
    for (port, tls, _) in sides.into_iter().filter(|(.., disabled_by)| *disabled_by != site.policy.https_method) {
        let table = plan.table.ports.entry(port).or_insert_with(|| PortTable { tls, ..PortTable::default() });
        if table.tls != tls {
            let (ours, theirs) = if tls { ("HTTPS", "HTTP") } else { ("HTTP", "HTTPS") };
            plan.diagnostics.push(Diagnostic::error(
                subject,
                format!("port {port} cannot serve {ours}: it already serves {theirs}"),
                format!("choose another EXTERNAL_{ours}_PORT"),
            ));
            continue;
        }
        table.hosts.insert(&site);
        table.quic |= tls && site.tls.http3;
        if is_default {
            table.default = Some(site.clone());
        }
    }
    plan.table.sites.push(site);
}

/// `CERT_NAME` and nothing else; or the host's own, certbot's, its direct parent's, and then the default.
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
    let others = parents.chain(options.trust_default_cert.then_some("default")).map(str::to_owned);
    Some(name.written.clone())
        .filter(|stem| exists(stem))
        .or_else(|| Catalog::own_stems(&normal).chain(others).find(|stem| exists(stem)))
}
