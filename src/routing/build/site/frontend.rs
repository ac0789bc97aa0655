//! How clients reach a container's site: its names, ports, schemes, TLS and certificates.

use std::collections::BTreeSet;

use super::certificates::{self, Certificates};
use super::files::SiteFiles;
use crate::config::SiteOptions;
use crate::model::{
    Block, Diagnostic, HostPattern, HttpsMethod, Listen, Policy, SiteName, TlsProfile,
};
use crate::routing::build::blocks::listens;
use crate::routing::build::claim::{Claim, conflict};
use crate::routing::build::inputs::Inputs;
use crate::routing::build::tls;

pub struct Frontend {
    pub options: SiteOptions,
    pub tls: TlsProfile,
    pub certificates: Certificates,
    pub policy: Policy,
    /// Those that its snippets add.
    pub listens: Vec<Listen>,
    /// Empty unless its snippets add some.
    pub server_names: Vec<HostPattern>,
}

impl Frontend {
    /// `is_still_demanded` says that a container that has gone asked for client certificates.
    pub fn new(
        inputs: &Inputs,
        claims: &[Claim],
        files: &SiteFiles,
        is_still_demanded: bool,
        diagnostics: &mut Vec<Diagnostic>,
    ) -> Self {
        let server = files.server_settings();
        let mut options = options(inputs, claims, diagnostics);
        let tls_rules = server.tls.or(&inputs.mounted.global.tls);
        let client = tls::client_auth(
            inputs,
            claims,
            files.names,
            is_still_demanded,
            &tls_rules,
            &mut options,
            diagnostics,
        );
        let tls = tls::profile(inputs, claims, &server, client, &options, diagnostics);

        let mut certificates = certificates::choose(inputs, claims, &server, &options, diagnostics);
        let is_exact = matches!(files.host.pattern, HostPattern::Exact(_));
        let has_certificate =
            certificates.preferred.is_some() || (certificates.is_on_demand && !is_exact);
        let mut policy = tls::policy(inputs, &options, &tls, has_certificate);
        if tls_rules.rejects_handshakes == Some(true) {
            certificates = Certificates::default();
        }

        let http_port = inputs.http_port(&options);
        let is_usual = |port| usual_ports(&policy, http_port).any(|usual| usual.number == port);
        let mut listens = server.head.listens.clone();
        listens.extend(entry_points(inputs, claims));
        listens.retain(|listen| listen.is_default || !is_usual(listen.port));
        let ports = listens.iter().map(|listen| listen.port);
        policy.own_ports = ports.filter(|port| *port != http_port).collect();
        listens::report_plain_under_demand(inputs, &listens, &tls, &server.origin, diagnostics);

        Self {
            options,
            tls,
            certificates,
            policy,
            listens,
            server_names: server_names(files.host, &server),
        }
    }
}

pub struct Port {
    pub number: u16,
    pub tls: bool,
}

/// Those that a site has without any `listen`.
pub fn usual_ports(policy: &Policy, http_port: u16) -> impl Iterator<Item = Port> {
    let http = Port {
        number: http_port,
        tls: false,
    };
    let https = Port {
        number: policy.https_port,
        tls: true,
    };
    let http = (policy.https_method != HttpsMethod::NoHttp).then_some(http);
    let https = (policy.https_method != HttpsMethod::NoHttps).then_some(https);
    http.into_iter().chain(https)
}

fn options(inputs: &Inputs, claims: &[Claim], diagnostics: &mut Vec<Diagnostic>) -> SiteOptions {
    let host = claims[0].exposure.host.pattern.to_string();
    let choices: Vec<_> = Claim::deciding(claims)
        .into_iter()
        .map(|claim| (claim.name(), &claim.exposure.site))
        .collect();
    let mut options = inputs
        .config
        .site
        .with(&choices, &mut |setting, winner, loser| {
            diagnostics.push(conflict(&host, setting, winner, loser))
        });
    if is_left_to_routers(inputs, claims) {
        options.https_method = HttpsMethod::NoRedirect;
    }
    options
}

/// Traefik's routers say for themselves what plain HTTP gets, unless somebody has asked for more.
fn is_left_to_routers(inputs: &Inputs, claims: &[Claim]) -> bool {
    let on_proxy = inputs
        .config
        .traefik
        .as_ref()
        .is_some_and(|config| config.states_https_method);
    let is_stated = on_proxy
        || claims
            .iter()
            .any(|claim| claim.exposure.site.https_method.is_set());
    claims.iter().all(Claim::is_of_router)
        && !(is_stated && claims.iter().any(Claim::is_of_tls_router))
}

/// The further ports that the host's routers are on.
fn entry_points(inputs: &Inputs, claims: &[Claim]) -> Vec<Listen> {
    let routers = claims
        .iter()
        .filter_map(|claim| claim.exposure.router.as_ref());
    let mut ports = BTreeSet::from_iter(routers.map(|router| (router.port, router.is_tls)));
    ports.retain(|(port, _)| ![inputs.config.http_port, inputs.config.https_port].contains(port));
    let listen = |(port, tls)| Listen {
        address: None,
        port,
        tls,
        udp: false,
        is_default: false,
        is_for_own_names: true,
    };
    ports.into_iter().map(listen).collect()
}

fn server_names(host: &SiteName, server: &Block) -> Vec<HostPattern> {
    if server.head.names.is_empty() {
        return Vec::new();
    }
    let names = [host].into_iter().chain(&server.head.names);
    names.map(|name| name.pattern.clone()).collect()
}
