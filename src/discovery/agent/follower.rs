//! What the agent knows of one proxy: where it runs, and whether networks are joined for it.

use std::future::pending;
use std::time::Duration;

use tokio::sync::watch;
use tokio::time::Instant;

use super::protocol::{HEARTBEAT, Update};
use crate::config::DockerConfig;
use crate::discovery::docker::engine::Engine;
use crate::discovery::docker::identity;
use crate::discovery::inventory::Inventory;
use crate::discovery::join::Drained;
use crate::discovery::join::joiner::Joiner;
use crate::discovery::swarm;
use crate::model::{Diagnostic, GatewayChoice, ProxyNetworks};

/// A manager hears of a task's container a moment after it has started.
const TASK_DISCOVERY_TIME: Duration = Duration::from_secs(10);

pub struct Follower<'a> {
    docker: &'a DockerConfig,
    inventory: &'a watch::Receiver<Inventory>,
    drained: watch::Receiver<Drained>,
    is_in_container: bool,
    ids: Vec<String>,
    began: Instant,
    proxy_networks: Option<ProxyNetworks>,
    asked: Option<Instant>,
    /// A task keeps its networks for life.
    is_task: bool,
    joining: Joining,
}

enum Joining {
    Undecided,
    Off(Option<Diagnostic>),
    /// With the problems of the joiner's last pass.
    On(GatewayChoice, watch::Receiver<Vec<Diagnostic>>),
}

impl<'a> Follower<'a> {
    /// `candidates` are the ids or names that the proxy says that its container may have.
    pub fn new(
        docker: &'a DockerConfig,
        candidates: &[String],
        inventory: &'a watch::Receiver<Inventory>,
        drained: watch::Receiver<Drained>,
    ) -> Self {
        // Anything else could lead to another path of Docker's API.
        let is_id = |name: &&String| {
            name.len() >= 12 && name.bytes().all(|digit| digit.is_ascii_hexdigit())
        };
        let may_join = docker.joins_networks && !candidates.is_empty();
        Self {
            docker,
            inventory,
            drained,
            is_in_container: !candidates.is_empty(),
            ids: candidates.iter().filter(is_id).take(3).cloned().collect(),
            began: Instant::now(),
            proxy_networks: None,
            asked: None,
            is_task: false,
            joining: if may_join {
                Joining::Undecided
            } else {
                Joining::Off(None)
            },
        }
    }

    /// Adds to an update what is about this proxy alone.
    pub async fn describe(&mut self, inventory: &Inventory, update: &mut Update) {
        self.locate(inventory).await;
        match &self.proxy_networks {
            Some(proxy_networks) => update.proxy_networks = proxy_networks.clone(),
            None if !self.is_in_container || !inventory.complete => {}
            None if self.docker.swarm && self.began.elapsed() < TASK_DISCOVERY_TIME => {
                update.complete = false
            }
            None => update.diagnostics.push(identity::lost()),
        }
        if inventory.complete && matches!(self.joining, Joining::Undecided) {
            self.joining = self.start_joining().await;
        }
        match &self.joining {
            Joining::Undecided => {}
            Joining::Off(why) => update.diagnostics.extend(why.clone()),
            Joining::On(choice, problems) => {
                update.proxy_networks.joining = Some(*choice);
                update.diagnostics.extend(problems.borrow().clone());
            }
        }
    }

    /// Returns when the proxy may have joined or left a network.
    pub async fn networks_changed(&mut self) {
        if let Joining::On(_, passes) = &mut self.joining
            && passes.changed().await.is_ok()
        {
            self.asked = None;
        } else {
            pending().await
        }
    }

    async fn start_joining(&self) -> Joining {
        let joiner = match Joiner::new(self.docker, &self.ids).await {
            Ok(Ok(joiner)) => joiner,
            Ok(Err(unusable)) => return Joining::Off(Some(unusable.diagnostic())),
            Err(_) => return Joining::Undecided,
        };
        let choice = joiner.choice;
        let (report, problems) = watch::channel(Vec::new());
        let inventory = self.inventory.clone();
        let drained = self.drained.clone();
        tokio::task::spawn_local(async move {
            let report = |problems| drop(report.send_replace(problems));
            joiner.run(inventory, drained, report).await;
            joiner.leave_all_once_stopped().await;
        });
        Joining::On(choice, problems)
    }

    /// The proxy's own container need not pass the filters, and is then looked up apart.
    async fn locate(&mut self, inventory: &Inventory) {
        let listed = self.ids.iter().find_map(|id| {
            let mut containers = inventory.containers.iter();
            containers.find(|one| one.id.starts_with(id))
        });
        if let Some(own) = listed {
            self.proxy_networks = Some(ProxyNetworks::of(own));
            return;
        }
        let is_due = self.asked.is_none_or(|at| at.elapsed() >= HEARTBEAT);
        if inventory.complete && !self.ids.is_empty() && !self.is_task && is_due {
            self.ask_docker().await;
            self.asked = Some(Instant::now());
        }
    }

    async fn ask_docker(&mut self) {
        let ids = Vec::from_iter(&self.ids);
        if self.docker.swarm
            && let Some(of_task) = swarm::locate_task(self.docker, &ids).await
        {
            self.proxy_networks = Some(of_task);
            self.is_task = true;
            return;
        }
        let Ok(engine) = Engine::connect(self.docker) else {
            return;
        };
        for id in ids {
            if let Ok(Some(own)) = engine.inspect(id).await {
                self.proxy_networks = Some(ProxyNetworks::of(&own.container));
                return;
            }
        }
    }
}
