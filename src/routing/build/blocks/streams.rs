//! The TCP and UDP ports that `stream` blocks open.

use crate::model::{Diagnostic, Stream};
use crate::routing::build::inputs::Inputs;
use crate::routing::build::plan::Plan;
use crate::routing::lookup::table::Listener;

/// They come after all sites, and take no port from one.
pub fn add(inputs: &Inputs, plan: &mut Plan) {
    for stream in &inputs.mounted.global.streams {
        let Stream { port, udp, .. } = **stream;
        let listener = Listener::of_stream(udp);
        let web_port = plan.table.ports.get(&port);
        let is_web_port =
            web_port.is_some_and(|table| !udp || table.listeners().contains(&Listener::Quic));
        if is_web_port || plan.table.streams.contains_key(&(port, listener)) {
            plan.diagnostics.push(Diagnostic::error(
                &stream.origin,
                format!("is not served, because port {port} already is"),
                "choose another port",
            ));
        } else {
            plan.table.streams.insert((port, listener), stream.clone());
        }
    }
}
