//! A site's client certificates, TLS versions and schemes.

use std::sync::Arc;

use super::build::{Claim, Inputs};
use super::file_names::FileNames;
use crate::config::{ContainerConfig, SiteOptions, VerifyClient};
use crate::model::{ClientAuth, ClientCa, Diagnostic, HttpsMethod, Policy, TlsPolicy, TlsProfile};

/// The host's own, else the global one.
pub fn client_ca(inputs: &Inputs, files: &FileNames) -> Option<Arc<ClientCa>> {
    files.for_host(&inputs.mounted.client_cas, "").or_else(|| inputs.mounted.client_cas.get("")).cloned()
}

/// `is_still_demanded` says that a container that has gone asked for certificates.
pub fn client_auth(
    inputs: &Inputs,
    claims: &[Claim],
    (files, is_still_demanded): (&FileNames, bool),
    options: &mut SiteOptions,
    diagnostics: &mut Vec<Diagnostic>,
) -> Option<ClientAuth> {
    let (host, subject) = (&claims[0].exposure.host.pattern, claims[0].name());
    let ca = client_ca(inputs, files);
    let by_default = ca.as_ref().map(|_| VerifyClient::On);
    let of_container = |config: &ContainerConfig| config.access.verify_client.or(by_default);
    let stated = Claim::strictest(claims, "SSL_VERIFY_CLIENT", of_container, diagnostics);
    let is_demanded = is_still_demanded || stated == Some(VerifyClient::On);
    if !is_demanded && stated != Some(VerifyClient::Optional) {
        return None;
    }
    if ca.is_none() {
        let outcome = if is_demanded { "so it is closed" } else { "so none is asked for" };
        diagnostics.push(Diagnostic::error(
            subject,
            format!("{host} has no CA for client certificates, {outcome}"),
            format!("put {host}.ca.crt or ca.crt in the certificates folder"),
        ));
    }
    if is_demanded && matches!(options.https_method, HttpsMethod::NoRedirect | HttpsMethod::NoHttps) {
        let is_asked_for = is_still_demanded || has_own_demand(inputs, claims, files);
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
        let problem =
            format!("{host} demands client certificates, so plain HTTP is redirected whatever HTTPS_METHOD says");
        diagnostics.push(Diagnostic::warning(
            subject,
            problem,
            "set HTTPS_METHOD=redirect, or SSL_VERIFY_CLIENT=optional",
        ));
    }
    // A CA without roots closes the site: it must not be open because a file is missing.
    let ca = ca.or_else(|| is_demanded.then(Arc::default))?;
    Some(ClientAuth { ca, optional: !is_demanded })
}

/// Not so where only the global CA's file demands certificates, and every container is without HTTPS.
fn has_own_demand(inputs: &Inputs, claims: &[Claim], files: &FileNames) -> bool {
    let wants_https = |claim: &Claim| {
        claim.workload.config.access.verify_client == Some(VerifyClient::On)
            || claim.exposure.site.https_method.unwrap_or(inputs.config.site.https_method) != HttpsMethod::NoHttps
    };
    files.for_host(&inputs.mounted.client_cas, "").is_some() || Claim::deciding(claims).iter().any(wants_https)
}

pub fn profile(
    claim: &Claim,
    client: Option<ClientAuth>,
    options: &SiteOptions,
    diagnostics: &mut Vec<Diagnostic>,
) -> TlsProfile {
    let (host, subject) = (&claim.exposure.host.pattern, claim.name());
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

pub fn policy(inputs: &Inputs, options: &SiteOptions, tls: &TlsProfile, has_certificate: bool) -> Policy {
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
