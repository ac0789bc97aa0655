//! Applications on loopback that do as a test says.

use std::net::{Ipv4Addr, SocketAddr, TcpListener, TcpStream};
use std::sync::mpsc::{Receiver, channel};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use super::fixtures::wait::TIMEOUT;
use super::message::{Message, Peer};

pub const OK: &str = "HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok";

pub struct Backend {
    pub port: u16,
}

/// The requests that a backend has read, each noted before it is answered.
pub struct Requests(Receiver<Message>);

impl Requests {
    #[track_caller]
    pub fn next(&self) -> Message {
        self.0
            .recv_timeout(TIMEOUT)
            .expect("a request at the backend")
    }

    pub fn so_far(&self) -> Vec<Message> {
        self.0.try_iter().collect()
    }
}

/// 0 is any port.
pub fn listener(port: u16, backlog: i32) -> TcpListener {
    let socket = socket2::Socket::new(socket2::Domain::IPV4, socket2::Type::STREAM, None).unwrap();
    socket.set_reuse_address(true).unwrap();
    socket
        .bind(&SocketAddr::from((Ipv4Addr::LOCALHOST, port)).into())
        .unwrap();
    socket.listen(backlog).unwrap();
    socket.into()
}

/// Closing is not enough: another test's child process has a copy until it has started its program.
pub fn stop_listening(listener: &TcpListener) {
    let _ = socket2::SockRef::from(listener).shutdown(std::net::Shutdown::Read);
}

/// A port that answers no further connection until somebody accepts these. 0 is any port.
pub fn full_listen_queue(port: u16) -> (TcpListener, Vec<TcpStream>) {
    let listener = listener(port, 1);
    let address = listener.local_addr().unwrap();
    let queued = std::iter::from_fn(|| {
        TcpStream::connect_timeout(&address, Duration::from_millis(300)).ok()
    })
    .collect();
    (listener, queued)
}

impl Backend {
    /// Each connection has a thread of its own, and is given its number.
    pub fn start(serve: impl Fn(Peer, usize) + Send + Sync + 'static) -> Self {
        Self::on(listener(0, 1024), serve)
    }

    pub fn on(listener: TcpListener, serve: impl Fn(Peer, usize) + Send + Sync + 'static) -> Self {
        let port = listener.local_addr().unwrap().port();
        let serve = Arc::new(serve);
        std::thread::spawn(move || {
            for (number, stream) in listener.incoming().flatten().enumerate() {
                let serve = serve.clone();
                std::thread::spawn(move || serve(Peer::new(stream), number));
            }
        });
        Self { port }
    }

    /// Like a pre-forking server, it serves one request on each connection and only so many at
    /// once.
    pub fn with_workers(workers: usize, serve: impl Fn(Peer) + Send + Sync + 'static) -> Self {
        let listener = listener(0, 1024);
        let port = listener.local_addr().unwrap().port();
        let shared = Arc::new((Mutex::new(listener), serve));
        for _ in 0..workers {
            let shared = shared.clone();
            std::thread::spawn(move || {
                loop {
                    let (stream, _) = shared.0.lock().unwrap().accept().unwrap();
                    shared.1(Peer::new(stream));
                }
            });
        }
        Self { port }
    }

    /// Answers each request with these very bytes. It hangs up where they end in `<close>`.
    pub fn answering(
        answer: impl Fn(&Message) -> Vec<u8> + Send + Sync + 'static,
    ) -> (Self, Requests) {
        let (seen, requests) = channel();
        let backend = Self::start(move |mut proxy, _| {
            while let Some(request) = proxy.request() {
                let response = answer(&request);
                let _ = seen.send(request);
                let last = response.strip_suffix(b"<close>");
                if !proxy.send(last.unwrap_or(&response)) || last.is_some() {
                    return;
                }
            }
        });
        (backend, Requests(requests))
    }

    pub fn always(response: &str) -> (Self, Requests) {
        let response = super::message::bytes_of(response);
        Self::answering(move |_| response.clone())
    }
}
