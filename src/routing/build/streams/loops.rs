//! Keeps a stream from leading back to the proxy.
//!
//! One client would go round until no connection is left, or reach the status page from outside.

use std::net::SocketAddr;
use std::sync::Arc;

use crate::model::{Diagnostic, Protocol};
use crate::routing::build::inputs::Inputs;
use crate::routing::build::plan::Plan;

/// The upstreams from `first` on are those of streams.
pub fn cut(inputs: &Inputs, first: usize, plan: &mut Plan) {
    if plan.table.upstreams.len() == first {
        return;
    }
    let listening = plan
        .table
        .listeners()
        .map(|(port, kind)| (port, kind.is_udp()));
    let admin = inputs.config.admin.map(|admin| (admin.port(), false));
    let own_ports: Vec<_> = listening.chain(admin).collect();
    for spec in &mut plan.table.upstreams[first..] {
        let spec = Arc::make_mut(spec);
        for member in &mut spec.members {
            let udp = member.endpoint.protocol == Protocol::Udp;
            let is_ours = |to: &mut SocketAddr| {
                own_ports.contains(&(to.port(), udp)) && leads_here(inputs, *to)
            };
            if let Some(address) = member.endpoint.address.take_if(is_ours) {
                plan.diagnostics.push(Diagnostic::error(
                    &member.name,
                    format!(
                        "{} is not passed to {address}, which may be the proxy itself",
                        spec.host
                    ),
                    "have the container listen on a port that the proxy does not",
                ));
            }
        }
    }
}

fn leads_here(inputs: &Inputs, to: SocketAddr) -> bool {
    let ip = to.ip();
    let mut networks = inputs.proxy_networks.networks.iter().flatten();
    ip.is_loopback() || networks.any(|(_, network)| network.is_reached_at(ip))
}
