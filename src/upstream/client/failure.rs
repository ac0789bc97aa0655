//! Why a backend has given no response: a class that decides on retries, and a reason for the log.

use std::error::Error as _;
use std::io;
use std::time::Duration;

use rustix::io::Errno;

use crate::upstream::transport::handshake_failure::HandshakeFailure;

pub type BoxError = Box<dyn std::error::Error + Send + Sync>;

#[derive(Debug)]
pub struct SendFailure {
    pub fault: Fault,
    pub reason: SendError,
}

impl SendFailure {
    /// Otherwise the client has failed, or we have.
    pub fn blames_backend(&self) -> bool {
        match self.fault {
            Fault::NotSent => !self.reason.is_out_of_descriptors(),
            Fault::ConnectTimeout
            | Fault::Handshake
            | Fault::ConnectionLost
            | Fault::InvalidResponse
            | Fault::BackendTimeout => true,
            Fault::ClientTimeout | Fault::ClientAborted | Fault::TooLarge | Fault::Internal => {
                false
            }
        }
    }
}

/// Who has failed, and how far the request had come.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Fault {
    /// The backend has seen nothing of the request.
    NotSent,
    /// The same, where connecting took too long and another backend can be tried.
    ConnectTimeout,
    /// The same, but the backend accepts connections, so it is not taken out of rotation.
    Handshake,
    /// The backend may have acted on the request, and the connection ended without a response.
    ConnectionLost,
    InvalidResponse,
    BackendTimeout,
    ClientTimeout,
    ClientAborted,
    TooLarge,
    Internal,
}

impl Fault {
    pub fn is_unsent(self) -> bool {
        matches!(self, Self::NotSent | Self::ConnectTimeout | Self::Handshake)
    }
}

/// Each text follows the backend's name in the log.
#[derive(Debug, thiserror::Error)]
pub enum SendError {
    #[error("connecting failed ({0})")]
    Connect(io::Error),
    #[error("it accepted no connection within {0:?}; it is overloaded, or behind a firewall")]
    ConnectTimeout(Duration),
    #[error("it {}; {}", failure.problem(error), failure.fix())]
    Handshake {
        failure: HandshakeFailure,
        error: io::Error,
    },
    #[error("it left while the connection was being made")]
    BackendLeft,
    #[error("it took no more of the request for {0:?}; if it needs longer, raise VIRTUAL_TIMEOUT")]
    SendTimeout(Duration),
    #[error("it sent no response for {0:?}; if it needs longer, raise VIRTUAL_TIMEOUT")]
    ReadTimeout(Duration),
    #[error("it switched protocols unasked")]
    UnexpectedUpgrade,
    #[error("its target or headers cannot be passed on")]
    InvalidRequest,
    #[error("the request is for another protocol")]
    WrongProtocol,
    #[error("the body has gone to another location already")]
    BodyConsumed,
    #[error("the body is too long")]
    BodyTooLong,
    #[error("the body is too short")]
    BodyTooShort,
    #[error(transparent)]
    RequestBody(BoxError),
    #[error("{}", root_cause(.0))]
    Http2(hyper::Error),
    #[error(transparent)]
    Io(io::Error),
}

impl SendError {
    pub fn is_out_of_descriptors(&self) -> bool {
        let Self::Connect(error) = self else {
            return false;
        };
        matches!(
            Errno::from_io_error(error),
            Some(Errno::MFILE | Errno::NFILE)
        )
    }
}

/// hyper's own text says no more than "http2 error".
fn root_cause(error: &hyper::Error) -> &dyn std::error::Error {
    error.source().unwrap_or(error)
}
