//! Why a TLS handshake with a backend has failed, in words that lead to the fix.

use std::io::{self, ErrorKind};

use rustls::{AlertDescription, Error, InvalidMessage};

const OLD_TLS_FIX: &str = "turn on TLS 1.2 with ECDHE and AES-GCM there, use its plain HTTP port, \
    or put a relay such as stunnel in between (docs/troubleshooting.md)";

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum HandshakeFailure {
    /// Old appliances have only TLS 1.0 or 1.1, CBC ciphers, or RSA key exchange. rustls has none of those.
    NothingInCommon,
    /// Some of them say so by hanging up.
    Closed,
    NotTls,
    TimedOut,
    Other,
}

impl HandshakeFailure {
    pub fn of(error: &io::Error) -> Self {
        use AlertDescription::{HandshakeFailure, InsufficientSecurity, ProtocolVersion};
        match (error.get_ref().and_then(|inner| inner.downcast_ref::<Error>()), error.kind()) {
            (Some(Error::AlertReceived(HandshakeFailure | InsufficientSecurity | ProtocolVersion)), _) => {
                Self::NothingInCommon
            }
            (Some(Error::PeerIncompatible(_)), _) => Self::NothingInCommon,
            (Some(Error::InvalidMessage(InvalidMessage::InvalidContentType)), _) => Self::NotTls,
            (None, ErrorKind::UnexpectedEof | ErrorKind::ConnectionReset) => Self::Closed,
            (None, ErrorKind::TimedOut) => Self::TimedOut,
            _ => Self::Other,
        }
    }

    pub fn problem(self, error: &io::Error) -> String {
        let old = "only CBC ciphers, RSA key exchange or TLS before 1.2";
        match self {
            Self::NothingInCommon => {
                format!("shares no TLS cipher or version with the proxy, so it has {old} ({error})")
            }
            Self::Closed => format!("hung up during the TLS handshake, as servers do that have {old}"),
            Self::NotTls => "does not speak TLS".into(),
            Self::TimedOut => "did not finish the TLS handshake within the connect timeout".into(),
            Self::Other => format!("failed the TLS handshake ({error})"),
        }
    }

    pub fn fix(self) -> &'static str {
        match self {
            Self::NothingInCommon | Self::Closed => OLD_TLS_FIX,
            Self::NotTls => "use http as its protocol, or its HTTPS port",
            Self::TimedOut | Self::Other => "check its port, and its own log",
        }
    }
}
