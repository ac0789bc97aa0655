//! A site's client certificates, TLS versions and schemes.

use std::sync::Arc;

use super::claim::Claim;
use super::file_names::FileNames;
use super::inputs::Inputs;
use crate::config::{ContainerConfig, SiteOptions, VerifyClient};
use crate::model::{
    Block, ClientAuth, ClientCa, ClientCheck, Diagnostic, HttpsMethod, Policy, TlsProfile, TlsRules,
};

/// The host's own, else the global one.
pub fn client_ca(inputs: &Inputs, files: &FileNames) -> Option<Arc<ClientCa>> {
    files
        .for_host(&inputs.mounted.client_cas, "")
        .or_else(|| inputs.mounted.client_cas.get(""))
        .cloned()
}

/// `is_still_demanded` says that a container that has gone asked for certificates.
pub fn client_auth(
    inputs: &Inputs,
    claims: &[Claim],
    files: &FileNames,
    is_still_demanded: bool,
    rules: &TlsRules,
    options: &mut SiteOptions,
    diagnostics: &mut Vec<Diagnostic>,
) -> Option<ClientAuth> {
    let host = &claims[0].exposure.host.pattern;
    let subject = claims[0].name();
    let ca = client_ca(inputs, files);
    let by_default = ca.as_ref().map(|_| VerifyClient::On);
    let of_container = |config: &ContainerConfig| config.access.verify_client.or(by_default);
    let stated = Claim::strictest(claims, "SSL_VERIFY_CLIENT", of_container, diagnostics);
    let by_containers = match stated {
        _ if is_still_demanded => ClientCheck::On,
        Some(VerifyClient::On) => ClientCheck::On,
        Some(VerifyClient::Optional) => ClientCheck::Optional,
        _ => ClientCheck::Off,
    };
    let check = by_containers.max(rules.client_check.unwrap_or(ClientCheck::Off));
    if check == ClientCheck::Off {
        return None;
    }
    if rules.client_check.is_some_and(|own| own < check) {
        let problem =
            format!("{host} asks for client certificates whatever its ssl_verify_client says");
        diagnostics.push(Diagnostic::warning(
            subject,
            problem,
            "set SSL_VERIFY_CLIENT on the container instead",
        ));
    }
    let is_demanded = check == ClientCheck::On;
    let ca = rules
        .client_ca
        .clone()
        .or(ca)
        .or_else(|| (check == ClientCheck::OptionalNoCa).then(Arc::default));
    if ca.is_none() {
        let outcome = if is_demanded {
            "so it is closed"
        } else {
            "so none is asked for"
        };
        diagnostics.push(Diagnostic::error(
            subject,
            format!("{host} has no CA for client certificates, {outcome}"),
            format!("put {host}.ca.crt or ca.crt in the certificates folder"),
        ));
    }
    let serves_plain_http = matches!(
        options.https_method,
        HttpsMethod::NoRedirect | HttpsMethod::NoHttps
    );
    if is_demanded && serves_plain_http {
        let is_asked_for = is_still_demanded
            || rules.client_check == Some(check)
            || has_own_demand(inputs, claims, files);
        if options.https_method == HttpsMethod::NoHttps && !is_asked_for {
            let problem = format!("{host} has no HTTPS, so ca.crt does not guard it");
            diagnostics.push(Diagnostic::warning(
                subject,
                problem,
                "set HTTPS_METHOD=redirect, or SSL_VERIFY_CLIENT=off",
            ));
            return None;
        }
        options.https_method = HttpsMethod::Redirect;
        let problem = format!(
            "{host} demands client certificates, so plain HTTP is redirected whatever \
             HTTPS_METHOD says"
        );
        diagnostics.push(Diagnostic::warning(
            subject,
            problem,
            "set HTTPS_METHOD=redirect, or SSL_VERIFY_CLIENT=optional",
        ));
    }
    // A CA without roots closes the site: it must not be open because a file is missing.
    let ca = ca.or_else(|| is_demanded.then(Arc::default))?;
    Some(ClientAuth {
        ca,
        check,
        max_intermediates: rules.max_intermediates,
    })
}

/// Not so where only the global CA's file demands certificates, and every container is without
/// HTTPS.
fn has_own_demand(inputs: &Inputs, claims: &[Claim], files: &FileNames) -> bool {
    let wants_https = |claim: &Claim| {
        let method = claim.exposure.site.https_method;
        claim.workload.config.access.verify_client == Some(VerifyClient::On)
            || method.or(inputs.config.site.https_method) != HttpsMethod::NoHttps
    };
    files.for_host(&inputs.mounted.client_cas, "").is_some()
        || Claim::deciding(claims).iter().any(wants_https)
}

/// `server` has what the site's files in `vhost.d` say. They come first, then the containers'
/// `SSL_POLICY`, then `conf.d`.
pub fn profile(
    inputs: &Inputs,
    claims: &[Claim],
    server: &Block,
    client: Option<ClientAuth>,
    options: &SiteOptions,
    diagnostics: &mut Vec<Diagnostic>,
) -> TlsProfile {
    let mut policy = options.ssl_policy.policy;
    if Claim::deciding(claims)
        .iter()
        .all(|claim| !claim.exposure.site.ssl_policy.is_set())
    {
        policy = policy.under(&inputs.mounted.global.tls);
    }
    let mut profile = TlsProfile {
        policy: policy.under(&server.tls),
        http2: server.tls.http2.unwrap_or(options.http2),
        http3: options.http3 || server.head.has_quic(),
        client,
    };
    if let Some(obstacle) = disable_http3_if_unusable(&mut profile) {
        diagnostics.push(Diagnostic::warning(
            claims[0].name(),
            format!(
                "{} is served without HTTP/3, because {obstacle}",
                claims[0].exposure.host.pattern
            ),
            "set ENABLE_HTTP3=false on this container",
        ));
    }
    profile
}

/// For a whole `server` block.
pub fn of_server(
    inputs: &Inputs,
    block: &Block,
    has_tls: bool,
    diagnostics: &mut Vec<Diagnostic>,
) -> TlsProfile {
    let defaults = &inputs.config.site;
    let rules = block.tls.or(&inputs.mounted.global.tls);
    let check = rules
        .client_check
        .filter(|check| has_tls && *check != ClientCheck::Off);
    if check.is_some_and(|check| check != ClientCheck::OptionalNoCa) && rules.client_ca.is_none() {
        let problem = "has no CA for client certificates, so it is closed";
        diagnostics.push(Diagnostic::error(
            &block.origin,
            problem,
            "add ssl_client_certificate",
        ));
    }
    let mut profile = TlsProfile {
        policy: defaults.ssl_policy.policy.under(&rules),
        http2: rules.http2.unwrap_or(defaults.http2),
        http3: block.head.has_quic(),
        client: check.map(|check| ClientAuth {
            ca: rules.client_ca.unwrap_or_default(),
            check,
            max_intermediates: rules.max_intermediates,
        }),
    };
    if let Some(obstacle) = disable_http3_if_unusable(&mut profile) {
        let problem = format!("is served without HTTP/3, because {obstacle}");
        diagnostics.push(Diagnostic::warning(
            &block.origin,
            problem,
            "remove its listen with quic",
        ));
    }
    profile
}

#[derive(Debug, thiserror::Error)]
enum Http3Obstacle {
    #[error("it asks for client certificates")]
    ClientCertificates,
    #[error("its SSL_POLICY or ssl_protocols has no TLS 1.3")]
    NoTls13,
}

/// Gives the reason if it has.
fn disable_http3_if_unusable(profile: &mut TlsProfile) -> Option<Http3Obstacle> {
    let obstacle = match &profile.client {
        Some(_) => Http3Obstacle::ClientCertificates,
        None if !profile.policy.has_tls13() => Http3Obstacle::NoTls13,
        None => return None,
    };
    std::mem::take(&mut profile.http3).then_some(obstacle)
}

/// A site whose CA has no roots is closed, and needs no client certificate to say so.
pub fn without_unusable_client_auth(profile: TlsProfile) -> TlsProfile {
    TlsProfile {
        client: profile.client.filter(|client| !client.is_unusable()),
        ..profile
    }
}

pub fn has_unusable_client_auth(profile: &TlsProfile) -> bool {
    profile.client.as_ref().is_some_and(ClientAuth::is_unusable)
}

pub fn demands_certificate(profile: &TlsProfile) -> bool {
    let client = profile.client.as_ref();
    client.is_some_and(|client| !client.is_optional())
}

pub fn policy(
    inputs: &Inputs,
    options: &SiteOptions,
    tls: &TlsProfile,
    has_certificate: bool,
) -> Policy {
    // Plain HTTP has no client certificates, so it is no fallback for a site that demands them.
    let may_fall_back = options.http_on_missing_cert && !demands_certificate(tls);
    let https_method = match options.https_method {
        HttpsMethod::Redirect | HttpsMethod::NoHttp if !has_certificate && may_fall_back => {
            HttpsMethod::NoRedirect
        }
        chosen => chosen,
    };
    let https_port = options
        .https_port
        .map_or(inputs.config.https_port, |port| port.0);
    Policy {
        https_method,
        https_port,
        own_ports: Vec::new(),
        non_get_redirect: options.non_get_redirect.0,
        hsts: options
            .hsts
            .0
            .clone()
            .filter(|_| https_method != HttpsMethod::NoRedirect),
        alt_svc: tls
            .http3
            .then(|| format!("h3=\":{https_port}\"; ma=86400;").try_into().ok())
            .flatten(),
        webroot: options.webroot,
    }
}
