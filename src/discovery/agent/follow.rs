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
use super::protocol::{CONNECT_TIMEOUT, MESSAGE_TIMEOUT, Request, Update, receive, send};
use crate::config::{AgentConfig, ContainerConfig};
use crate::discovery::docker::identity;
use crate::discovery::docker::transport::Transport;
use crate::discovery::inventory::Inventory;
use crate::model::{Container, Diagnostic, Phase};
use crate::observe::Diagnostics;

const MAX_UPDATE: u64 = 64 << 20;
/// The two usually start together, so a short absence is no news.
const REPORT_AFTER: Duration = Duration::from_secs(3);

pub async fn follow_agent(
    config: &AgentConfig,
    hold: Duration,
    output: watch::Sender<Inventory>,
    mut restarts: mpsc::UnboundedReceiver<String>,
    open_diagnostics: Arc<Diagnostics>,
) -> Diagnostic {
    let tls = match config.token.as_ref().map(Keys::from_token).transpose() {
        Ok(keys) => keys.map(|keys| keys.connector),
        Err(problem) => return problem,
    };
    let transport = Transport {
        host: config.address.clone(),
        tls,
    };
    let mut last_heard = Instant::now();
    loop {
        let Err(error) = follow(
            &transport,
            hold,
            &output,
            &open_diagnostics,
            &mut restarts,
            &mut last_heard,
        )
        .await;
        let fix = match error.kind() {
            io::ErrorKind::InvalidData => "give both the same GANGPLANK_AGENT_TOKEN",
            io::ErrorKind::PermissionDenied => "run both in the same group",
            _ => {
                "the last known routes stay in use; check that \"gangplank agent\" runs with the \
                 same GANGPLANK_AGENT"
            }
        };
        if last_heard.elapsed() > REPORT_AFTER {
            open_diagnostics.set(
                "agent",
                vec![Diagnostic::error(
                    "agent",
                    format!("cannot be reached ({error})"),
                    fix,
                )],
            );
        }
        sleep((last_heard.elapsed() / 4).clamp(Duration::from_millis(100), Duration::from_secs(2)))
            .await;
    }
}

async fn follow(
    transport: &Transport,
    hold: Duration,
    output: &watch::Sender<Inventory>,
    open_diagnostics: &Diagnostics,
    restarts: &mut mpsc::UnboundedReceiver<String>,
    last_heard: &mut Instant,
) -> io::Result<Infallible> {
    let (reader, mut writer) =
        tokio::io::split(timeout(CONNECT_TIMEOUT, transport.connect()).await??);
    send(&mut writer, &Request::Follow(identity::candidates())).await?;
    let listen = async {
        let mut reader = BufReader::new(reader);
        let mut known = RemoteInventory::default();
        loop {
            let update: Update =
                timeout(MESSAGE_TIMEOUT, receive(&mut reader, MAX_UPDATE)).await??;
            *last_heard = Instant::now();
            open_diagnostics.set("agent", update.diagnostics);
            known.update(update.changed, &update.removed, hold, *last_heard);
            if update.complete {
                Inventory::publish(
                    output,
                    known.containers.values().cloned().collect(),
                    update.proxy_networks,
                );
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

/// The containers that the agent has told of. It does not know the proxy's `VIRTUAL_HOLD`, and so
/// may forget one that has gone while requests should still wait for its successor.
#[derive(Default)]
struct RemoteInventory {
    containers: BTreeMap<String, Arc<Container>>,
    held_until: BTreeMap<String, Instant>,
    removed: Vec<String>,
}

impl RemoteInventory {
    fn update(
        &mut self,
        changed: Vec<Arc<Container>>,
        removed: &[String],
        hold: Duration,
        now: Instant,
    ) {
        self.removed.extend_from_slice(removed);
        for container in changed {
            let id = container.id.clone();
            self.removed.retain(|other| *other != id);
            if container.phase == Phase::Gone {
                let hold = ContainerConfig::parse(&container).route.hold.or(hold);
                self.held_until.entry(id.clone()).or_insert(now + hold);
            } else {
                self.held_until.remove(&id);
            }
            self.containers.insert(id, container);
        }
        self.held_until.retain(|_, until| *until > now);
        for id in self
            .removed
            .extract_if(.., |id| !self.held_until.contains_key(id))
        {
            self.containers.remove(&id);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_container_that_the_agent_has_forgotten_stays_for_the_proxys_hold_time() {
        let mut known = RemoteInventory::default();
        let began = Instant::now();
        let mut count_after = |second, changed, removed: &[String]| {
            known.update(
                changed,
                removed,
                Duration::from_secs(120),
                began + Duration::from_secs(second),
            );
            known.containers.len()
        };
        let gone = Arc::new(Container {
            id: "a".into(),
            phase: Phase::Gone,
            ..Container::default()
        });
        assert_eq!(count_after(0, vec![gone], &[]), 1);
        assert_eq!(count_after(30, vec![], &["a".into()]), 1);
        assert_eq!(count_after(119, vec![], &[]), 1);
        assert_eq!(count_after(120, vec![], &[]), 0);
    }
}
