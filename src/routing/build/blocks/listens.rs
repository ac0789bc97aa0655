//! Puts a site on the ports that a snippet's `listen` lines name.

use std::sync::Arc;

use http::StatusCode;

use crate::model::{
    Block, Diagnostic, Listen, Return, Site, Step, Template, Test, TlsProfile, Variable,
};
use crate::routing::build::inputs::Inputs;
use crate::routing::build::plan::Plan;
use crate::routing::build::steps::{unless, when};
use crate::routing::build::tls;
use crate::routing::lookup::table::PortTable;

/// Our listeners are on all addresses, so `listen 127.0.0.1:8080` hangs up on the others.
pub fn only_at_own_addresses(listens: &[Listen]) -> Vec<Step<Block>> {
    let equals = |value: &dyn ToString| Test::Equals(Template::text(&value.to_string()));
    let mut steps = Vec::new();
    for listen in listens {
        let on_port = || listens.iter().filter(|other| other.port == listen.port);
        if on_port().any(|other| other.address.is_none()) {
            continue;
        }
        let mut hang_up = Step::Return(Return {
            status: StatusCode::from_u16(444).unwrap_or(StatusCode::FORBIDDEN),
            text: None,
        });
        for address in on_port().filter_map(|other| other.address) {
            hang_up = unless(Variable::ServerAddr, equals(&address), vec![hang_up]);
        }
        steps.push(when(
            Variable::ServerPort,
            equals(&listen.port),
            vec![hang_up],
        ));
    }
    steps
}

/// As in nginx, a port speaks TLS if any line says so.
pub fn is_tls(inputs: &Inputs, listen: &Listen) -> bool {
    let blocks = inputs
        .mounted
        .global
        .servers
        .iter()
        .chain(inputs.mounted.snippets.values().map(Arc::as_ref));
    let says_so = |other: &Listen| other.port == listen.port && other.tls;
    listen.tls
        || listen.port == inputs.config.https_port
        || (listen.port != inputs.config.http_port
            && blocks.flat_map(|block| &block.head.listens).any(says_so))
}

pub fn report_plain_under_demand(
    inputs: &Inputs,
    listens: &[Listen],
    tls: &TlsProfile,
    origin: &str,
    diagnostics: &mut Vec<Diagnostic>,
) {
    let has_plain = listens.iter().any(|listen| !is_tls(inputs, listen));
    if has_plain && tls::demands_certificate(tls) {
        let problem =
            "demands client certificates, so plain HTTP gets 400, which nginx would let in";
        diagnostics.push(Diagnostic::warning(
            origin,
            problem,
            "give plain HTTP a server of its own",
        ));
    }
}

/// Opens the port, and makes the site its default where nginx would. `None` for a port that speaks
/// the other protocol.
pub fn open<'a>(
    inputs: &Inputs,
    site: &Arc<Site>,
    listen: &Listen,
    precedes_containers: bool,
    plan: &'a mut Plan,
) -> Option<&'a mut PortTable> {
    let tls = is_tls(inputs, listen);
    let entry = plan.table.ports.entry(listen.port);
    let table = entry.or_insert_with(|| PortTable::new(tls));
    if table.is_tls() != tls {
        let problem = format!(
            "is not served on port {}, which speaks the other protocol",
            listen.port
        );
        plan.diagnostics.push(Diagnostic::error(
            &site.origin,
            problem,
            "choose another port",
        ));
        return None;
    }
    if listen.udp && site.tls.http3 {
        table.offer_quic();
    }
    // On the main ports, nginx-proxy's own server for unknown hosts comes before all but a few.
    let is_main_port = [inputs.config.http_port, inputs.config.https_port].contains(&listen.port);
    let is_first = table.default.is_none()
        && !listen.is_for_own_names
        && (!is_main_port || (precedes_containers && listen.address.is_none()));
    if is_first || (listen.is_default && !table.has_chosen_default) {
        table.default = Some(site.clone());
        table.has_chosen_default = listen.is_default;
    }
    Some(table)
}
