//! The server's end of the control socket.

use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{fs, io};

use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{UnixListener, UnixStream};
use tokio::time::sleep;

use super::dispatch::{DispatchError, Handlers, dispatch};
use super::protocol::{Command, Line, Reply};
use crate::disk::{LeftOver, listen_at};
use crate::model::Diagnostic;

/// `ban` takes as many addresses as a command line has room for.
const MAX_COMMAND: u64 = 16 << 20;

pub struct Socket {
    listener: UnixListener,
    path: PathBuf,
}

impl Socket {
    pub fn bind(path: &Path) -> Result<Self, Diagnostic> {
        let socket = |listener| Self {
            listener,
            path: path.into(),
        };
        let listener = listen_at(path, 0o600, LeftOver::Refusing);
        listener.map(socket).map_err(|error| {
            let problem = format!(
                "cannot create GANGPLANK_CONTROL_SOCKET={path:?} ({error}), so subcommands cannot \
                 reach this server"
            );
            Diagnostic::error(
                "proxy",
                problem,
                "expected a path in a writable folder, which no other Gangplank uses",
            )
        })
    }

    /// An agent and a holder of ports have no handlers.
    pub async fn serve(&self, handlers: Option<Handlers>) {
        loop {
            match self.listener.accept().await {
                Ok((stream, _)) => drop(tokio::task::spawn_local(answer(stream, handlers.clone()))),
                Err(_) => sleep(Duration::from_millis(100)).await,
            }
        }
    }
}

impl Drop for Socket {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.path);
    }
}

async fn answer(mut stream: UnixStream, handlers: Option<Handlers>) -> io::Result<()> {
    // The file's mode is set only after it exists.
    if ![0, rustix::process::geteuid().as_raw()].contains(&stream.peer_cred()?.uid()) {
        return Ok(());
    }
    let mut line = String::new();
    BufReader::new((&mut stream).take(MAX_COMMAND))
        .read_line(&mut line)
        .await?;
    let outcome = match (serde_json::from_str(&line), handlers) {
        (Ok(command), Some(handlers)) => {
            let report_progress = async |step| say(&mut stream, Line::Progress(step)).await;
            dispatch(command, &handlers, report_progress).await
        }
        (Err(_), Some(_)) => Err(DispatchError::UnknownCommand),
        (Ok(Command::Health), None) => Ok("healthy".into()),
        (_, None) => Err(DispatchError::IsNoProxy),
    };
    let reply = match outcome {
        Ok(message) => Reply::Done(message),
        Err(error) => Reply::Failed(error.to_string()),
    };
    say(&mut stream, Line::Reply(reply)).await
}

async fn say(stream: &mut UnixStream, line: Line) -> io::Result<()> {
    let text = serde_json::to_string(&line)? + "\n";
    stream.write_all(text.as_bytes()).await
}
