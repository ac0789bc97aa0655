//! The proxy's end: keeps the inventory as the agent tells it, across lost connections.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use tokio::io::BufReader;
use tokio::sync::{mpsc, watch};
use tokio::time::{Instant, sleep, timeout};

use super::keys::Keys;
use super::{PATIENCE, Request, Update, receive, send};
use crate::config::AgentConfig;
use crate::discovery::transport::Transport;
use crate::discovery::{Inventory, identity};
use crate::model::Diagnostic;
use crate::observe::Board;

const LARGEST_UPDATE: u64 = 64 << 20;
/// The two usually start together, so a short absence is no news.
const REPORT_AFTER: Duration = Duration::from_secs(3);

pub async fn follow_agent(
    config: &AgentConfig,
    output: watch::Sender<Inventory>,
    mut restarts: mpsc::UnboundedReceiver<String>,
    board: Arc<Board>,
) -> Diagnostic {
    let tls = match config.token.as_ref().map(Keys::from_token).transpose() {
        Ok(keys) => keys.map(|keys| keys.connector),
        Err(problem) => return problem,
    };
    let (transport, mut last_heard) = (Transport { host: config.address.clone(), tls }, Instant::now());
    loop {
        let Err(error) = follow(&transport, (&output, &board), &mut restarts, &mut last_heard).await;
        let fix = match error.kind() {
            io::ErrorKind::InvalidData => "give both the same GANGPLANK_AGENT_TOKEN",
            io::ErrorKind::PermissionDenied => "run both in the same group",
            _ => "the last known routes stay in use; check that \"gangplank agent\" runs with the same GANGPLANK_AGENT",
        };
        if last_heard.elapsed() > REPORT_AFTER {
            board.set("agent", vec![Diagnostic::error("agent", format!("cannot be reached ({error})"), fix)]);
        }
        sleep((last_heard.elapsed() / 4).clamp(Duration::from_millis(100), Duration::from_secs(2))).await;
    }
}

async fn follow(
    transport: &Transport,
    (output, board): (&watch::Sender<Inventory>, &Board),
    restarts: &mut mpsc::UnboundedReceiver<String>,
    last_heard: &mut Instant,
) -> io::Result<Infallible> {
    let (reader, mut writer) = tokio::io::split(timeout(PATIENCE / 4, transport.connect()).await??);
    send(&mut writer, &Request::Follow(identity::candidates())).await?;
    let listen = async {
        let (mut reader, mut containers) = (BufReader::new(reader), BTreeMap::new());
        loop {
            let update: Update = timeout(PATIENCE, receive(&mut reader, LARGEST_UPDATE)).await??;
            *last_heard = Instant::now();
            board.set("agent", update.diagnostics);
            update.removed.iter().for_each(|id| drop(containers.remove(id)));
            containers.extend(update.changed.into_iter().map(|container| (container.id.clone(), container)));
            if update.complete {
                Inventory::publish(output, containers.values().cloned().collect(), update.vantage);
            }
        }
    };
    let ask = async {
        while let Some(id) = restarts.recv().await {
            send(&mut writer, &Request::Restart(id)).await?;
        }
        std::future::pending().await
    };
    tokio::select! {
        failure = listen => failure,
        failure = ask => failure,
    }
}
