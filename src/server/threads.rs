//! The threads that serve. Each has its own runtime, backend pools and log buffer.

use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;
use std::{io, thread};

use tokio::runtime::{self, Handle};
use tokio::sync::oneshot;
use tokio::task::spawn_local;
use tokio_util::sync::CancellationToken;

use super::data_plane::DataPlane;
use super::dispatch::{Accepted, Dispatcher, Inbox};
use super::http::http3;
use super::worker::{ConnectionGuard, Worker};
use super::{streams, tcp};
use crate::observe::AccessLog;
use crate::proxy::Context;

/// How long requests may take to finish at shutdown. Docker sends SIGKILL after ten seconds.
const SHUTDOWN_GRACE: Duration = Duration::from_millis(8500);
const MAX_BLOCKING_THREADS: usize = 8;

pub struct Workers {
    pub(super) plane: Arc<DataPlane>,
    pub(super) dispatcher: Arc<Dispatcher>,
    /// The first worker's runtime, which also accepts. With one worker, no connection changes
    /// threads.
    pub(super) acceptor: Handle,
    stopping: CancellationToken,
    finished: Vec<oneshot::Receiver<()>>,
}

impl Workers {
    pub fn start(count: usize, plane: &Arc<DataPlane>) -> io::Result<Self> {
        let stopping = CancellationToken::new();
        let mut dispatcher = Dispatcher::new(plane.admission.clone());
        let mut handles = Vec::new();
        let mut finished = Vec::new();
        for index in 0..count {
            let inbox = dispatcher.add_worker();
            let thread = spawn_thread(index, plane.clone(), inbox, stopping.child_token())?;
            handles.push(thread.runtime);
            finished.push(thread.finished);
        }
        Ok(Self {
            plane: plane.clone(),
            dispatcher: Arc::new(dispatcher),
            acceptor: handles.swap_remove(0),
            stopping,
            finished,
        })
    }

    /// One worker, as a task of the caller's runtime.
    #[cfg(test)]
    pub fn on_this_thread(plane: &Arc<DataPlane>) -> Self {
        let mut dispatcher = Dispatcher::new(plane.admission.clone());
        let inbox = dispatcher.add_worker();
        let stopping = CancellationToken::new();
        spawn_local(work(plane.clone(), inbox, stopping.clone()));
        Self {
            plane: plane.clone(),
            dispatcher: Arc::new(dispatcher),
            acceptor: Handle::current(),
            stopping,
            finished: Vec::new(),
        }
    }

    #[cfg(test)]
    pub fn stop_signal(&self) -> CancellationToken {
        self.stopping.clone()
    }

    /// Returns only if a worker has ended by itself.
    pub async fn any_lost(&mut self) {
        let _ = futures_util::future::select_all(&mut self.finished).await;
    }

    /// Lets requests finish, and returns as soon as they have.
    pub async fn shut_down(self) {
        self.stopping.cancel();
        futures_util::future::join_all(self.finished).await;
    }
}

struct WorkerThread {
    runtime: Handle,
    finished: oneshot::Receiver<()>,
}

/// Returns once the thread's runtime is there.
fn spawn_thread(
    index: usize,
    plane: Arc<DataPlane>,
    inbox: Inbox,
    stopping: CancellationToken,
) -> io::Result<WorkerThread> {
    let (started, on_start) = std::sync::mpsc::channel();
    let (done, finished) = oneshot::channel();
    let run = move || {
        let mut builder = runtime::Builder::new_current_thread();
        builder
            .enable_all()
            .max_blocking_threads(MAX_BLOCKING_THREADS);
        let runtime = match builder.build_local(Default::default()) {
            Ok(runtime) => runtime,
            Err(error) => return drop(started.send(Err(error))),
        };
        plane.proxy.metrics.count_tasks_of(runtime.handle().clone());
        let _ = started.send(Ok(runtime.handle().clone()));
        runtime.block_on(work(plane, inbox, stopping));
        let _ = done.send(());
        // The first worker also carries the others' QUIC packets, so it runs until the process
        // ends.
        runtime.block_on(std::future::pending::<()>());
    };
    thread::Builder::new()
        .name(format!("worker-{index}"))
        .spawn(run)?;
    let runtime = on_start.recv().map_err(io::Error::other)??;
    Ok(WorkerThread { runtime, finished })
}

async fn work(plane: Arc<DataPlane>, mut inbox: Inbox, stopping: CancellationToken) {
    let worker = Rc::new(Worker::new(plane, stopping));
    spawn_local(worker.clone().maintain());
    loop {
        // `biased` serves the connections that were accepted before the signal.
        let next = tokio::select! {
            biased;
            next = inbox.recv() => next,
            () = worker.stopping.cancelled() => None,
        };
        let Some((accepted, guard)) = next else { break };
        spawn_connection(&worker, accepted, guard);
    }
    drain(&worker.context).await;
}

fn spawn_connection(worker: &Rc<Worker>, accepted: Accepted, guard: ConnectionGuard) {
    let tasks = &worker.context.tasks;
    let worker = worker.clone();
    match accepted {
        Accepted::Tcp { stream, peer, tls } => {
            tasks.spawn_local(tcp::connection::serve(worker, stream, peer, tls, guard));
        }
        Accepted::Quic { incoming, local } => {
            tasks.spawn_local(http3::serve(worker, *incoming, local, guard));
        }
        Accepted::Stream { stream, peer } => {
            tasks.spawn_local(streams::tcp::serve(worker, stream, peer, guard));
        }
        // Shutdown does not wait for a UDP port.
        Accepted::Datagrams { socket, closed } => {
            spawn_local(streams::udp::serve(worker, socket, closed));
        }
    }
}

async fn drain(context: &Context) {
    context.tasks.close();
    let drained = tokio::time::timeout(SHUTDOWN_GRACE, context.tasks.wait()).await;
    if drained.is_err() {
        tracing::warn!(
            "{} connections were still busy at shutdown and are cut",
            context.tasks.len()
        );
    }
    context.access_log.iter().for_each(AccessLog::flush);
}
