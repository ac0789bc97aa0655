//! Which certificates a container's site is served with, in order of preference.

use crate::certs::Catalog;
use crate::config::SiteOptions;
use crate::model::{Block, Diagnostic, HostPattern, Protocol, SiteName};
use crate::routing::build::certificates::STAND_IN_CERTIFICATE;
use crate::routing::build::claim::Claim;
use crate::routing::build::inputs::Inputs;

/// The default is a site that refuses handshakes.
#[derive(Default)]
pub struct Certificates {
    /// A stem, as are the spares.
    pub preferred: Option<String>,
    pub spares: Vec<String>,
    /// The name in the handshake may have a certificate of its own.
    pub by_sni: bool,
    pub is_on_demand: bool,
}

/// `server` has what the site's files in `vhost.d` say.
pub fn choose(
    inputs: &Inputs,
    claims: &[Claim],
    server: &Block,
    options: &SiteOptions,
    diagnostics: &mut Vec<Diagnostic>,
) -> Certificates {
    let claim = &claims[0];
    let host = &claim.exposure.host;
    let of_snippet = named_by_snippet(inputs, server, diagnostics);
    let usual = candidates(host, options, inputs.has_certificate);
    let of_traefik = for_routers(inputs, claims, options);
    let mut stems = of_snippet.into_iter().chain(usual).chain(of_traefik);
    let preferred = stems.next();
    if let Some(wanted) = &options.cert_name
        && preferred.is_none()
    {
        let problem = format!(
            "{} has no HTTPS: CERT_NAME names no usable certificate",
            host.pattern
        );
        let fix = format!(
            "put {0}.crt and {0}.key in the certificates folder, or correct CERT_NAME",
            wanted.as_str()
        );
        diagnostics.push(Diagnostic::error(claim.name(), problem, fix));
    }
    let is_exact = matches!(host.pattern, HostPattern::Exact(_));
    let has_other_names = !is_exact || inputs.is_default_host(&host.pattern);
    Certificates {
        preferred,
        spares: stems.collect(),
        by_sni: options.cert_name.is_none() && !is_exact,
        is_on_demand: inputs.config.acme.on_demand.is_some() && has_other_names,
    }
}

/// Those of Traefik's dynamic files, and last the one that stands in for its self-signed default.
fn for_routers(inputs: &Inputs, claims: &[Claim], options: &SiteOptions) -> Vec<String> {
    let is_terminated = |claim: &Claim| {
        claim.exposure.protocol == Protocol::Tcp && claim.workload.config.traefik.is_some()
    };
    let has_tls = claims
        .iter()
        .any(|claim| claim.is_of_tls_router() || is_terminated(claim));
    if !has_tls || options.cert_name.is_some() {
        return Vec::new();
    }
    let listed = inputs.mounted.traefik.certificates.iter().rev().cloned();
    let stems = listed.chain(
        options
            .trust_default_cert
            .then(|| STAND_IN_CERTIFICATE.into()),
    );
    stems
        .filter(|stem| (inputs.has_certificate)(stem))
        .collect()
}

/// The one that `ssl_certificate` names.
fn named_by_snippet(
    inputs: &Inputs,
    snippet: &Block,
    diagnostics: &mut Vec<Diagnostic>,
) -> Option<String> {
    snippet.head.certificate_path.as_ref()?;
    let usable = snippet
        .head
        .certificate_stem()
        .filter(|stem| (inputs.has_certificate)(stem));
    if usable.is_none() {
        let problem = "names no usable certificate, so the site has its usual one";
        diagnostics.push(Diagnostic::error(
            &snippet.origin,
            problem,
            "check ssl_certificate and ssl_certificate_key",
        ));
    }
    usable
}

/// `CERT_NAME`, or the host's own, certbot's and its direct parent's. Then a retired one, and
/// without `CERT_NAME` the default.
pub fn candidates(
    name: &SiteName,
    options: &SiteOptions,
    exists: &dyn Fn(&str) -> bool,
) -> Vec<String> {
    let normal = name.pattern.to_string();
    if let Some(named) = &options.cert_name {
        let stems = [named.as_str().to_owned()]
            .into_iter()
            .chain(Catalog::retired_stems(&normal));
        return stems
            .filter(|stem| exists(stem) && exists(named.as_str()))
            .collect();
    }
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
    let mut stems = vec![name.written.clone()];
    stems.extend(Catalog::own_stems(&normal));
    stems.extend(parents.map(str::to_owned));
    stems.extend(Catalog::retired_stems(&normal));
    stems.extend(options.trust_default_cert.then(|| "default".to_owned()));
    stems.retain(|stem| exists(stem));
    stems.dedup();
    stems
}
