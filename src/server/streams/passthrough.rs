//! Reads the server name of a TLS handshake, and leaves the handshake to whoever serves that name.

use std::io;

use super::client_hello::{self, Hello};
use super::route::Entrance;
use crate::server::socket::Socket;
use crate::server::worker::Worker;

/// A real one has about 2 KiB.
const MAX_HELLO: usize = 32 << 10;
/// All is parsed again after each.
const MAX_READS: usize = 512;

/// `None` for a connection that we terminate, and for one that is no TLS.
pub async fn find(worker: &Worker, socket: &mut Socket, port: u16) -> io::Result<Option<Entrance>> {
    let Some(server_name) = peek_server_name(socket).await? else {
        return Ok(None);
    };
    let entrance = Entrance::Passthrough { port, server_name };
    let routes = worker.plane.proxy.routes.load();
    Ok(entrance.stream(&routes.table).is_some().then_some(entrance))
}

async fn peek_server_name(socket: &mut Socket) -> io::Result<Option<String>> {
    for _ in 0..MAX_READS {
        match client_hello::parse(socket.ahead()) {
            Hello::For(name) => return Ok(Some(name)),
            Hello::Incomplete if socket.ahead().len() < MAX_HELLO => {}
            _ => break,
        }
        if socket.read_ahead().await? == 0 {
            break;
        }
    }
    Ok(None)
}
