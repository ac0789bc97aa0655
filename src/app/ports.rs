//! `gangplank ports`: holds the listening sockets while proxies come and go.

use super::failure::{cannot_start, failed};
use super::operator::{bind_control_socket, serve_control_socket};
use super::process::{Process, raise_descriptor_limit};
use super::signals;
use crate::discovery::as_port_holder;
use crate::model::Diagnostic;
use crate::ports::{PortSource, hold_ports};
use crate::server::main_ports;

pub async fn run(process: &Process) -> Result<(), Diagnostic> {
    let config = &process.config;
    let Some(path) = &config.ports_socket else {
        let fix = "set it to where proxies will connect, such as /run/gangplank/ports.sock";
        let problem = "GANGPLANK_PORTS_SOCKET is not set";
        return Err(Diagnostic::error("ports", problem, fix));
    };
    let stop = signals::stop(Default::default()).map_err(cannot_start)?;
    process
        .open_diagnostics
        .set("settings", config.warnings.clone());
    raise_descriptor_limit();
    let socket = bind_control_socket(process)?;
    let first = main_ports(config, &PortSource::default());
    tokio::select! {
        () = stop => Ok(()),
        Err(problem) = hold_ports(path, &first, as_port_holder()) => Err(problem),
        () = serve_control_socket(socket, None) => Err(failed("control socket")),
    }
}
