//! What goes between a proxy and the holder: JSON lines, and a socket with some of them.
//!
//! A holder outlives many versions of the proxy, so nothing here may change its meaning, and a new
//! field needs `#[serde(default)]`.

use std::io::{self, IoSlice, IoSliceMut};
use std::mem::MaybeUninit;
use std::os::fd::{BorrowedFd, OwnedFd};

use rustix::net::{
    RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, SendAncillaryBuffer,
    SendAncillaryMessage, SendFlags, recvmsg, sendmsg,
};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use tokio::io::{AsyncWriteExt, Interest};
use tokio::net::UnixStream;

use super::bind::Binding;
use crate::model::PortHolder;

const MAX_MESSAGE: usize = 1 << 20;

/// Each gets one reply, before the next is sent.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Request {
    Hello,
    Open(Binding),
    /// All that this proxy listens on. The holder closes what no connected proxy has named.
    Keep(Vec<Binding>),
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Reply {
    Hello(PortHolder),
    /// The reply to `Open` has the socket with it.
    Done,
    /// With the system's error number.
    Failed(i32),
}

pub async fn send(
    stream: &mut UnixStream,
    message: &impl Serialize,
    socket: Option<BorrowedFd<'_>>,
) -> io::Result<()> {
    let mut line = serde_json::to_vec(message)?;
    line.push(b'\n');
    let sockets = socket.as_slice();
    let send_start = || {
        let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))];
        let mut attached = SendAncillaryBuffer::new(&mut space);
        if !sockets.is_empty() {
            attached.push(SendAncillaryMessage::ScmRights(sockets));
        }
        let text = [IoSlice::new(&line)];
        Ok(sendmsg(
            &*stream,
            &text,
            &mut attached,
            SendFlags::NOSIGNAL,
        )?)
    };
    let sent = stream.async_io(Interest::WRITABLE, send_start).await?;
    stream.write_all(&line[sent..]).await
}

pub async fn receive<T: DeserializeOwned>(stream: &UnixStream) -> io::Result<(T, Option<OwnedFd>)> {
    let mut line = Vec::new();
    let mut socket = None;
    while !line.ends_with(b"\n") {
        let read = || receive_part(stream, &mut line, &mut socket);
        if stream.async_io(Interest::READABLE, read).await? == 0 {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        if line.len() > MAX_MESSAGE {
            return Err(io::ErrorKind::InvalidData.into());
        }
    }
    Ok((serde_json::from_slice(&line)?, socket))
}

fn receive_part(
    stream: &UnixStream,
    line: &mut Vec<u8>,
    socket: &mut Option<OwnedFd>,
) -> io::Result<usize> {
    let mut part = [0; 4096];
    let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))];
    let mut attached = RecvAncillaryBuffer::new(&mut space);
    let text = &mut [IoSliceMut::new(&mut part)];
    let length = recvmsg(stream, text, &mut attached, RecvFlags::CMSG_CLOEXEC)?.bytes;
    line.extend_from_slice(&part[..length]);
    for message in attached.drain() {
        if let RecvAncillaryMessage::ScmRights(sockets) = message {
            *socket = sockets.last();
        }
    }
    Ok(length)
}
