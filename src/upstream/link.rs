//! One connection to a backend, and sending a request over it.

use std::error::Error as _;
use std::io;
use std::pin::pin;
use std::sync::Arc;

use http::{Request, Response};
use hyper::body::Incoming;
use hyper::client::conn::{http1, http2};
use hyper_util::rt::TokioIo;
use tokio::task::spawn_local;
use tokio::time::timeout;

use super::wire::{self, Marks, Wire};
use super::{Backend, READ_TIMEOUT, Upload, UploadBody};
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
    Http1 { sender: http1::SendRequest<UploadBody>, marks: Arc<Marks>, reused: bool },
    Http2(http2::SendRequest<UploadBody>),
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
    /// The backend may have acted on it, and the connection ended without a response.
    Lost,
    /// What came back is no response.
    Garbled,
    BackendTimeout,
    ClientTimeout,
    ClientBroke,
}

impl Link {
    pub async fn connect(backend: &Backend) -> io::Result<Self> {
        let address = backend.endpoint.address.ok_or(io::ErrorKind::HostUnreachable)?;
        let protocol = backend.endpoint.protocol;
        let wire = Wire::open(wire::connect(backend, address).await?, protocol).await?;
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
    ) -> Result<Response<Incoming>, SendFailure> {
        let mut exchange = pin!(self.exchange(request, repeatable));
        let mut received = 0;
        loop {
            match timeout(READ_TIMEOUT, &mut exchange).await {
                Ok(Err(failure)) if upload.is_broken() => {
                    return Err(SendFailure { fault: Fault::ClientBroke, ..failure });
                }
                Ok(result) => return result,
                // The wait for a response only begins when the upload stops moving.
                Err(_) if upload.received() > received => received = upload.received(),
                Err(_) => {
                    let fault = if upload.is_awaiting_client() { Fault::ClientTimeout } else { Fault::BackendTimeout };
                    return Err(SendFailure { fault, reason: "timed out".into() });
                }
            }
        }
    }

    async fn exchange(
        &mut self,
        request: Request<UploadBody>,
        repeatable: bool,
    ) -> Result<Response<Incoming>, SendFailure> {
        let (error, unsent) = match self {
            Self::Http1 { sender, marks, reused } => {
                marks.begin_request(*reused && !repeatable);
                match sender.send_request(request).await {
                    Ok(response) => return Ok(response),
                    Err(error) => (error, !marks.anything_written()),
                }
            }
            Self::Http2(sender) => match sender.try_send_request(request).await {
                Ok(response) => return Ok(response),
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

/// RFC 9113 section 8.7: a refused stream, or one past a GOAWAY, was not processed.
fn was_turned_away(error: &hyper::Error) -> bool {
    error.source().and_then(|cause| cause.downcast_ref::<h2::Error>()).is_some_and(|error| {
        error.is_remote()
            && (error.reason() == Some(h2::Reason::REFUSED_STREAM)
                || (error.is_go_away() && error.reason() == Some(h2::Reason::NO_ERROR)))
    })
}
