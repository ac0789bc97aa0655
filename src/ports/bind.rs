//! Binds a listening socket, and explains a failure to the operator.

use std::io::{self, ErrorKind};
use std::net::SocketAddr;

use rustix::io::Errno;
use serde::{Deserialize, Serialize};
use socket2::{Domain, Socket, Type};

use crate::model::Diagnostic;

const BACKLOG: i32 = 4096;
const UNSENT_LIMIT: u32 = 128 << 10;
const NO_SUCH_ADDRESS_FIX: &str = "check that GANGPLANK_BIND is an address of this machine, \
    and that ENABLE_IPV6 is off if it has no IPv6";

/// What one listening socket is bound to.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Binding {
    pub address: SocketAddr,
    pub udp: bool,
}

impl Binding {
    pub(super) fn clashes_with(self, other: Self) -> bool {
        self.udp == other.udp
            && self.address.port() == other.address.port()
            && self.address.is_ipv4() == other.address.is_ipv4()
    }
}

pub fn bind(Binding { address, udp }: Binding) -> io::Result<Socket> {
    let transport = if udp { Type::DGRAM } else { Type::STREAM };
    let socket = Socket::new(Domain::for_address(address), transport.nonblocking(), None)?;
    if address.is_ipv6() {
        socket.set_only_v6(true)?;
    }
    if udp {
        return socket.bind(&address.into()).map(|()| socket);
    }
    socket.set_reuse_address(true)?;
    tune_tcp(&socket)?;
    socket.bind(&address.into())?;
    socket.listen(BACKLOG)?;
    Ok(socket)
}

/// Accepted sockets inherit these, which saves system calls on each.
pub fn tune_tcp(listener: &Socket) -> io::Result<()> {
    listener.set_tcp_nodelay(true)?;
    // Otherwise the kernel would hold megabytes for each client that reads slowly.
    listener.set_tcp_notsent_lowat(UNSENT_LIMIT)
}

/// `setting` is the one that names the port.
pub fn explain(address: SocketAddr, setting: &str, error: &io::Error) -> Diagnostic {
    let fix = match error.kind() {
        ErrorKind::AddrInUse => format!("stop the program that has the port, or change {setting}"),
        ErrorKind::PermissionDenied => {
            format!("grant the capability NET_BIND_SERVICE, or set {setting} above 1023")
        }
        ErrorKind::TimedOut
        | ErrorKind::NotConnected
        | ErrorKind::UnexpectedEof
        | ErrorKind::BrokenPipe
        | ErrorKind::ConnectionReset => "check that \"gangplank ports\" runs".into(),
        _ if Errno::from_io_error(error) == Some(Errno::MFILE) => "raise the nofile limit".into(),
        _ => NO_SUCH_ADDRESS_FIX.into(),
    };
    let port = address.port();
    let problem = format!("cannot listen on {address} for {setting}={port} ({error})");
    Diagnostic::error("proxy", problem, fix)
}
