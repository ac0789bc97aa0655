//! One connection to a backend, and sending a request over it.

use std::error::Error as _;
use std::io;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use http::{Request, Response};
use hyper::client::conn::{http1, http2};
use hyper_util::rt::TokioIo;
use tokio::task::spawn_local;
use tokio::time::{Instant, timeout_at};

use super::wire::{self, Marks, Wire};
use super::{Backend, BackendBody, Upload, UploadBody, cgi};
use crate::model::Protocol;

/// Bounds the memory of one transfer, and the size of a response's head.
const BUFFER_LIMIT: usize = 256 << 10;

/// Runs hyper's tasks on the worker that started them.
#[derive(Clone, Copy)]
pub struct LocalExecutor;

impl<F: Future + 'static> hyper::rt::Executor<F> for LocalExecutor {
    fn execute(&self, future: F) {
        spawn_local(future);
    }
}

pub enum Link {
    Http1 {
        sender: http1::SendRequest<UploadBody>,
        marks: Arc<Marks>,
        reused: bool,
    },
    Http2(http2::SendRequest<UploadBody>),
    /// Good for one request, which takes the wire.
    Cgi(Option<Wire>, Protocol),
}

#[derive(Clone, Copy)]
pub struct Timeouts {
    /// For the client to send more of its body.
    pub client: Duration,
    /// For the backend to take more of it.
    pub send: Duration,
    /// For the backend to answer.
    pub read: Duration,
}

#[derive(Debug)]
pub struct SendFailure {
    pub fault: Fault,
    pub reason: String,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Fault {
    /// The backend has seen nothing of the request.
    NotSent,
    /// Nor has it here, but it accepts connections, so it will not be set aside.
    Handshake,
    /// The backend may have acted on it, and the connection ended without a response.
    Lost,
    /// What came back is no response.
    Garbled,
    BackendTimeout,
    ClientTimeout,
    ClientBroke,
    TooLarge,
    Ours,
}

impl Link {
    pub async fn connect(backend: &Backend, limit: Option<Duration>) -> Result<Self, SendFailure> {
        let failure = |fault| move |error: io::Error| SendFailure { fault, reason: error.to_string() };
        let tcp = wire::connect(backend, limit);
        Self::handshake(backend, tcp.await.map_err(failure(Fault::NotSent))?).await.map_err(failure(Fault::Handshake))
    }

    async fn handshake(backend: &Backend, tcp: tokio::net::TcpStream) -> io::Result<Self> {
        let protocol = backend.endpoint.protocol;
        let wire = Wire::open(tcp, &backend.endpoint).await?;
        if protocol.is_cgi() {
            return Ok(Self::Cgi(Some(wire), protocol));
        }
        if matches!(protocol, Protocol::Grpc | Protocol::Grpcs) {
            let (sender, connection) =
                http2::Builder::new(LocalExecutor).handshake(TokioIo::new(wire)).await.map_err(io::Error::other)?;
            spawn_local(connection);
            return Ok(Self::Http2(sender));
        }
        let marks = wire.marks.clone();
        let mut builder = http1::Builder::new();
        builder.title_case_headers(true).max_buf_size(BUFFER_LIMIT).ignore_invalid_headers_in_responses(true);
        let (sender, connection) = builder.handshake(TokioIo::new(wire)).await.map_err(io::Error::other)?;
        spawn_local(connection.with_upgrades());
        Ok(Self::Http1 { sender, marks, reused: false })
    }

    /// Returns when the response's head has come.
    pub async fn send(
        &mut self,
        request: Request<UploadBody>,
        upload: &Upload,
        repeatable: bool,
        timeouts: Timeouts,
    ) -> Result<Response<BackendBody>, SendFailure> {
        let (began, mut exchange) = (Instant::now(), pin!(self.exchange(request, repeatable)));
        // Whose turn it is changes as the upload moves, and each turn has its own limit.
        let turn = || {
            let (fault, limit) = match () {
                () if upload.is_awaiting_client() => (Fault::ClientTimeout, timeouts.client),
                () if upload.is_complete() => (Fault::BackendTimeout, timeouts.read),
                () => (Fault::BackendTimeout, timeouts.send),
            };
            (fault, upload.last_moved().unwrap_or(began).max(began) + limit)
        };
        let shortest =
            if upload.is_empty() { timeouts.read } else { timeouts.read.min(timeouts.send).min(timeouts.client) };
        let mut look_again = began + shortest;
        loop {
            match timeout_at(look_again, &mut exchange).await {
                Ok(Err(failure)) if upload.is_broken() => {
                    return Err(SendFailure { fault: Fault::ClientBroke, ..failure });
                }
                Ok(result) => return result,
                Err(_) => match turn() {
                    (fault, deadline) if deadline <= Instant::now() => {
                        return Err(SendFailure { fault, reason: "timed out".into() });
                    }
                    (_, deadline) => look_again = deadline.min(Instant::now() + shortest),
                },
            }
        }
    }

    async fn exchange(
        &mut self,
        request: Request<UploadBody>,
        repeatable: bool,
    ) -> Result<Response<BackendBody>, SendFailure> {
        let (error, unsent) = match self {
            Self::Cgi(wire, protocol) => return Box::pin(exchange_cgi(wire.take(), *protocol, request)).await,
            Self::Http1 { sender, marks, reused } => {
                marks.begin_request(*reused && !repeatable);
                match sender.send_request(request).await {
                    Ok(response) => return Ok(response.map(BackendBody::Http)),
                    Err(error) => (error, !marks.anything_written()),
                }
            }
            Self::Http2(sender) => match sender.try_send_request(request).await {
                Ok(response) => return Ok(response.map(BackendBody::Http)),
                Err(mut error) => {
                    let unsent = error.take_message().is_some() || was_turned_away(error.error());
                    (error.into_error(), unsent)
                }
            },
        };
        let fault = match () {
            () if unsent => Fault::NotSent,
            () if error.is_parse() => Fault::Garbled,
            () => Fault::Lost,
        };
        Err(SendFailure { fault, reason: error.source().map_or_else(|| error.to_string(), ToString::to_string) })
    }
}

async fn exchange_cgi(
    wire: Option<Wire>,
    protocol: Protocol,
    request: Request<UploadBody>,
) -> Result<Response<BackendBody>, SendFailure> {
    let wire = wire.ok_or(SendFailure { fault: Fault::NotSent, reason: "its connection is used up".into() })?;
    let (mut head, body) = request.into_parts();
    let response = cgi::exchange(wire, protocol, &head.extensions.remove().unwrap_or_default(), body).await;
    response.map(|response| response.map(BackendBody::Cgi)).map_err(|error| SendFailure {
        fault: if error.kind() == io::ErrorKind::InvalidData { Fault::Garbled } else { Fault::Lost },
        reason: error.to_string(),
    })
}

/// RFC 9113 section 8.7: a refused stream, or one past a GOAWAY, was not processed.
fn was_turned_away(error: &hyper::Error) -> bool {
    error.source().and_then(|cause| cause.downcast_ref::<h2::Error>()).is_some_and(|error| {
        error.is_remote()
            && (error.reason() == Some(h2::Reason::REFUSED_STREAM)
                || (error.is_go_away() && error.reason() == Some(h2::Reason::NO_ERROR)))
    })
}
