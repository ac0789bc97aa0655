//! Reads the server name of a TLS handshake, and leaves the handshake to whoever serves that name.

use std::io;

use rustls::server::Acceptor;

use super::route::Entrance;
use crate::server::socket::Socket;
use crate::server::worker::Worker;

/// `None` for a connection that we terminate, and for one that is no TLS.
pub async fn find(worker: &Worker, socket: &mut Socket, port: u16) -> io::Result<Option<Entrance>> {
    let Some(server_name) = peek_server_name(socket).await? else {
        return Ok(None);
    };
    let entrance = Entrance::Passthrough { port, server_name };
    let routes = worker.plane.proxy.routes.load();
    Ok(entrance.stream(&routes.table).is_some().then_some(entrance))
}

/// It is empty for a client that names none. rustls bounds the size of a hello.
async fn peek_server_name(socket: &mut Socket) -> io::Result<Option<String>> {
    let mut acceptor = Acceptor::default();
    let mut parsed = 0;
    loop {
        if parsed == socket.ahead().len() && socket.read_ahead().await? == 0 {
            return Ok(None);
        }
        parsed += acceptor.read_tls(&mut &socket.ahead()[parsed..])?;
        match acceptor.accept() {
            Ok(None) => {}
            Ok(Some(accepted)) => {
                let hello = accepted.client_hello();
                let name = hello.server_name().unwrap_or_default();
                return Ok(Some(name.trim_end_matches('.').to_ascii_lowercase()));
            }
            Err(_) => return Ok(None),
        }
    }
}
