//! The proxy's connection to `gangplank ports`.

use std::io::{self, ErrorKind};
use std::os::fd::OwnedFd;
use std::path::{Path, PathBuf};
use std::time::Duration;

use socket2::Socket;
use tokio::net::UnixStream;
use tokio::time::{Instant, sleep, timeout};

use super::bind::Binding;
use super::protocol::{Reply, Request, receive, send};
use crate::model::{Diagnostic, PortHolder};
use crate::observe::Diagnostics;

/// Routes stand still meanwhile.
const REPLY_TIMEOUT: Duration = Duration::from_secs(1);
const RETRY_AT_START: Duration = Duration::from_millis(50);
/// The two usually start together, so a short absence is no news.
const REPORT_AFTER: Duration = Duration::from_secs(3);

pub struct HolderClient {
    path: PathBuf,
    connection: Option<UnixStream>,
    holder: Option<PortHolder>,
    /// As last told on this connection.
    kept: Option<Vec<Binding>>,
}

/// What has become of the holder that our sockets came from.
pub enum HolderState {
    Same,
    /// Another runs in its place. The old sockets belong to a network that has gone.
    Replaced,
    Gone(Diagnostic),
    /// It runs and does not answer, so the sockets are still good.
    Silent(Diagnostic),
}

impl HolderClient {
    /// Returns once the holder has answered.
    pub async fn connect(path: &Path, open_diagnostics: &Diagnostics) -> Self {
        let mut client = Self {
            path: path.into(),
            connection: None,
            holder: None,
            kept: None,
        };
        let began = Instant::now();
        while let HolderState::Gone(problem) | HolderState::Silent(problem) = client.check().await {
            if began.elapsed() > REPORT_AFTER {
                open_diagnostics.set("listeners", vec![problem]);
            }
            sleep(RETRY_AT_START).await;
        }
        client
    }

    pub fn holder(&self) -> Option<PortHolder> {
        self.holder.clone()
    }

    /// Connects again if the connection has been lost.
    pub async fn check(&mut self) -> HolderState {
        if self.connection.is_some() {
            return HolderState::Same;
        }
        match self.greet().await {
            Ok(holder) if self.holder.as_ref() == Some(&holder) => HolderState::Same,
            Ok(holder) => {
                self.holder = Some(holder);
                HolderState::Replaced
            }
            Err(error) if matches!(error.kind(), ErrorKind::TimedOut | ErrorKind::WouldBlock) => {
                HolderState::Silent(self.explain(&error, "no further port can be opened"))
            }
            Err(error) => HolderState::Gone(self.explain(&error, "no client can connect")),
        }
    }

    /// Returns when the holder has closed the connection, and never while there is none.
    pub async fn lost(&mut self) {
        let Some(connection) = &self.connection else {
            return std::future::pending().await;
        };
        // It sends nothing unasked.
        let _ = receive::<Reply>(connection).await;
        self.connection = None;
    }

    pub async fn open(&mut self, binding: Binding) -> io::Result<Socket> {
        self.kept = None;
        match self.call(&Request::Open(binding)).await? {
            (Reply::Failed(code), _) => Err(io::Error::from_raw_os_error(code)),
            (_, Some(socket)) => Ok(socket.into()),
            // The kernel drops it when we have no descriptor left.
            (_, None) => Err(rustix::io::Errno::MFILE.into()),
        }
    }

    /// Lets the holder close all others. After a failure, `is_connected` is false.
    pub async fn keep_only(&mut self, bindings: Vec<Binding>) {
        if self.kept.as_ref() != Some(&bindings) {
            let told = self.call(&Request::Keep(bindings.clone())).await;
            self.kept = told.is_ok().then_some(bindings);
        }
    }

    pub fn is_connected(&self) -> bool {
        self.connection.is_some()
    }

    async fn greet(&mut self) -> io::Result<PortHolder> {
        self.kept = None;
        self.connection = Some(UnixStream::connect(&self.path).await?);
        let (Reply::Hello(holder), _) = self.call(&Request::Hello).await? else {
            self.connection = None;
            return Err(ErrorKind::InvalidData.into());
        };
        Ok(holder)
    }

    /// A failure drops the connection, because a late reply would be taken for the next one's.
    async fn call(&mut self, request: &Request) -> io::Result<(Reply, Option<OwnedFd>)> {
        let mut connection = self.connection.take().ok_or(ErrorKind::NotConnected)?;
        let exchange = async {
            send(&mut connection, request, None).await?;
            receive(&connection).await
        };
        let reply = timeout(REPLY_TIMEOUT, exchange).await??;
        self.connection = Some(connection);
        Ok(reply)
    }

    fn explain(&self, error: &io::Error, outcome: &str) -> Diagnostic {
        let fix = match error.kind() {
            ErrorKind::PermissionDenied => "run both in the same group",
            _ => {
                "check that \"gangplank ports\" runs with the same GANGPLANK_PORTS_SOCKET, in a \
                 volume that both mount"
            }
        };
        let path = self.path.display();
        let problem = format!("cannot be reached at {path} ({error}), so {outcome}");
        Diagnostic::error("ports", problem, fix)
    }
}
