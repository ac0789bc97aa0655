//! The sockets that systemd has opened for us (`sd_listen_fds`).

use std::collections::BTreeMap;
use std::io;

use listenfd::ListenFd;
use socket2::Socket;

use super::bind::{Binding, tune_tcp};
use crate::model::Diagnostic;

/// They stay open for the life of the process, and listeners get copies.
#[derive(Default)]
pub struct Activated {
    pub(super) sockets: BTreeMap<Binding, Socket>,
    pub problems: Vec<Diagnostic>,
}

impl Activated {
    /// It removes systemd's variables, so call it before there is a second thread.
    pub fn take() -> Self {
        let mut passed = ListenFd::from_env();
        let mut activated = Self::default();
        for index in 0..passed.len() {
            match take_one(&mut passed, index) {
                Ok((binding, socket)) => drop(activated.sockets.insert(binding, socket)),
                Err(error) => activated.problems.push(Diagnostic::warning(
                    "proxy",
                    format!(
                        "systemd's socket number {} is not used ({error})",
                        index + 1
                    ),
                    "give the socket unit only ListenStream and ListenDatagram lines with a port, \
                     and Accept=no",
                )),
            }
        }
        activated
    }
}

fn take_one(passed: &mut ListenFd, index: usize) -> io::Result<(Binding, Socket)> {
    let (socket, udp) = match passed.take_tcp_listener(index) {
        Ok(listener) => (listener.map(Socket::from), false),
        Err(_) => (passed.take_udp_socket(index)?.map(Socket::from), true),
    };
    let socket = socket.ok_or(io::ErrorKind::NotFound)?;
    let address = socket.local_addr()?.as_socket();
    let address = address.ok_or(io::ErrorKind::Unsupported)?;
    socket.set_nonblocking(true)?;
    if !udp {
        tune_tcp(&socket)?;
    }
    Ok((Binding { address, udp }, socket))
}
