//! Sites and ports that come from whole `server` blocks and from `stream` blocks.

use std::sync::Arc;

use http::StatusCode;

use super::access::{PathAccess, Regions, report_overlaps};
use super::build::{Inputs, Plan};
use super::layers::{self, variables};
use super::locations::Locations;
use super::table::PortTable;
use crate::model::{
    Action, Block, Condition, Diagnostic, HostName, HostPattern, HttpsMethod, Listen, PathRule, Policy, Return, Server,
    Site, Step, Template, Test, TlsProfile, Variable, Webroot,
};

const UNSTATED: Listen = Listen { address: None, port: 80, tls: false, udp: false, is_default: false };

/// They come after the containers' sites, and yield to them.
pub fn add(inputs: &Inputs, plan: &mut Plan) {
    for server in &inputs.mounted.global.servers {
        let listens = if server.listens.is_empty() { &[UNSTATED][..] } else { &server.listens };
        let unnamed = HostName::new("_").ok().filter(|_| server.names.is_empty()).map(HostPattern::Exact);
        for pattern in server.names.iter().map(|name| name.pattern.clone()).chain(unnamed) {
            let site = Arc::new(site(inputs, server, listens, pattern, plan));
            listens.iter().for_each(|listen| put_on_port(inputs, &site, listen, &server.block.origin, plan));
            plan.table.sites.push(site);
        }
    }
    for stream in &inputs.mounted.global.streams {
        let (port, udp) = (stream.listen.port, stream.listen.udp);
        let is_web_port = plan.table.ports.get(&port).is_some_and(|table| !udp || table.quic);
        if is_web_port || plan.table.streams.contains_key(&(port, udp)) {
            plan.diagnostics.push(Diagnostic::error(
                &stream.origin,
                format!("is not served, because port {port} already is"),
                "choose another port",
            ));
        } else {
            plan.table.streams.insert((port, udp), stream.clone());
        }
    }
}

fn site(inputs: &Inputs, server: &Server, listens: &[Listen], pattern: HostPattern, plan: &mut Plan) -> Site {
    let (defaults, block) = (&inputs.config.site, &server.block);
    let certificate = server.certificate_stem().filter(|stem| (inputs.has_certificate)(stem));
    if certificate.is_none() && listens.iter().any(|listen| listen.tls) {
        plan.diagnostics.push(Diagnostic::error(
            &block.origin,
            "has no usable certificate, so it has no HTTPS",
            "check its ssl_certificate and ssl_certificate_key",
        ));
    }
    let (config, outer) = (inputs.config, &plan.table.rules);
    let by_variables = layers::layer(outer, &PathAccess::by_default(&config.guards), &config.route, (&pattern, "/"));
    let rules = Regions::of_site(outer.within(&by_variables).within(&block.layer), &block.origin);
    let mut locations = Locations::new(inputs, plan);
    let mut routes: Vec<_> =
        block.locations.iter().map(|(path, inner)| locations.route(path, &rules, inner, &Action::Files)).collect();
    let rest = Block { try_files: block.try_files.clone(), origin: block.origin.clone(), ..Block::default() };
    routes.push(locations.route(&PathRule::root(), &rules, &rest, &Action::Files));
    let steps = Block {
        steps: only_at_own_addresses(listens).chain(block.steps.iter().cloned()).collect(),
        ..Block::default()
    };
    let site = Site {
        origin: block.origin.clone(),
        pattern,
        certificate,
        spare_certificates: Vec::new(),
        certificate_by_sni: false,
        is_on_demand: false,
        tls: TlsProfile { policy: defaults.ssl_policy.policy, http2: defaults.http2, http3: false, client: None },
        policy: Policy {
            https_method: HttpsMethod::NoRedirect,
            https_port: inputs.config.https_port,
            non_get_redirect: StatusCode::MOVED_PERMANENTLY,
            hsts: None,
            alt_svc: None,
            webroot: Webroot::Never,
        },
        steps: locations.steps(&PathRule::root(), &rules, &steps, &Action::Files),
        access: locations.regions.finish(&routes),
        routes,
        rules,
    };
    plan.diagnostics.extend(report_overlaps(&site, &[], ""));
    site
}

/// Our listeners are on all addresses, so `listen 127.0.0.1:8080` hangs up on the others.
fn only_at_own_addresses(listens: &[Listen]) -> impl Iterator<Item = Step<Block>> {
    let when = |variable, value: String, negated, steps| {
        Step::If(
            Condition { subject: variables(&[variable]), test: Test::Equals(Template::text(&value)), negated },
            Block { steps, ..Block::default() },
        )
    };
    listens
        .iter()
        .filter(|listen| listens.iter().all(|other| other.port != listen.port || other.address.is_some()))
        .map(move |listen| {
            let hang_up =
                Step::Return(Return { status: StatusCode::from_u16(444).unwrap_or(StatusCode::FORBIDDEN), text: None });
            let addresses = listens.iter().filter(|other| other.port == listen.port).filter_map(|other| other.address);
            let elsewhere = addresses
                .fold(hang_up, |inner, address| when(Variable::ServerAddr, address.to_string(), true, vec![inner]));
            when(Variable::ServerPort, listen.port.to_string(), false, vec![elsewhere])
        })
}

fn put_on_port(inputs: &Inputs, site: &Arc<Site>, listen: &Listen, origin: &str, plan: &mut Plan) {
    let is_main_port = [inputs.config.http_port, inputs.config.https_port].contains(&listen.port);
    let table =
        plan.table.ports.entry(listen.port).or_insert_with(|| PortTable { tls: listen.tls, ..PortTable::default() });
    let holder = table.hosts.holder(&site.pattern).filter(|holder| !Arc::ptr_eq(holder, site));
    if table.tls != listen.tls || holder.is_some() {
        let problem = format!(
            "is not served for {} on port {}, which has that name already or speaks the other protocol",
            site.pattern, listen.port
        );
        return plan.diagnostics.push(Diagnostic::error(
            origin,
            problem,
            "remove this block or the container's claim, or choose another port",
        ));
    }
    table.hosts.insert(site);
    // On a port of its own, nginx's first server is its default.
    if table.default.is_none() && (listen.is_default || !is_main_port) || (listen.is_default && !is_main_port) {
        table.default = Some(site.clone());
    }
}
