//! Moves bytes from one socket to another through a pipe, so that they never leave the kernel.

use std::cell::RefCell;
use std::io;
use std::os::fd::OwnedFd;

use rustix::pipe::{PipeFlags, SpliceFlags, fcntl_setpipe_size, pipe_with, splice};
use tokio::io::Interest;
use tokio::net::TcpStream;

/// For one worker. A client that reads slowly keeps its pipe, and when none is left, bytes are
/// copied.
const MAX_PIPES: usize = 16;
const PIPE_SIZE: usize = 256 << 10;

thread_local! {
    static POOL: RefCell<Pool> = RefCell::default();
}

#[derive(Default)]
struct Pool {
    empty: Vec<Pipe>,
    lent: usize,
}

struct Pipe {
    reader: OwnedFd,
    writer: OwnedFd,
}

/// A pipe goes back to the pool only by `give_back`, so that no client gets another's bytes.
struct Loan(());

impl Loan {
    fn take() -> Option<(Self, Pipe)> {
        POOL.with_borrow_mut(|pool| {
            (pool.lent < MAX_PIPES).then_some(())?;
            let pipe = pool.empty.pop().or_else(Pipe::new)?;
            pool.lent += 1;
            Some((Self(()), pipe))
        })
    }

    fn give_back(self, emptied: Pipe) {
        POOL.with_borrow_mut(|pool| pool.empty.push(emptied));
    }
}

impl Drop for Loan {
    fn drop(&mut self) {
        let _ = POOL.try_with(|pool| pool.borrow_mut().lent -= 1);
    }
}

impl Pipe {
    fn new() -> Option<Self> {
        let (reader, writer) = pipe_with(PipeFlags::NONBLOCK | PipeFlags::CLOEXEC).ok()?;
        // A smaller one only costs more calls.
        let _ = fcntl_setpipe_size(&writer, PIPE_SIZE);
        Some(Self { reader, writer })
    }
}

/// Moves what `from` has now. It also stops at the end, and at urgent data, which only a read tells
/// apart.
pub async fn move_available(
    from: &TcpStream,
    to: &TcpStream,
    count: &impl Fn(usize),
) -> io::Result<()> {
    let Some((loan, pipe)) = Loan::take() else {
        return Ok(());
    };
    let flags = SpliceFlags::NONBLOCK | SpliceFlags::MOVE;
    loop {
        let mut in_pipe = match splice(from, None, &pipe.writer, None, PIPE_SIZE, flags) {
            Err(error @ rustix::io::Errno::CONNRESET) => return Err(error.into()),
            Ok(0) | Err(_) => break,
            Ok(length) => length,
        };
        while in_pipe > 0 {
            let write = || Ok(splice(&pipe.reader, None, to, None, in_pipe, flags)?);
            let written = to.async_io(Interest::WRITABLE, write).await?;
            count(written);
            in_pipe -= written;
        }
        tokio::task::coop::consume_budget().await;
    }
    loan.give_back(pipe);
    Ok(())
}
