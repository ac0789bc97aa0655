//! Has Docker connect and disconnect one proxy's container.

use std::time::Duration;

use bollard::errors::Error;
use bollard::models::{EndpointSettings, NetworkConnectRequest, NetworkDisconnectRequest};
use tokio::sync::watch;
use tokio::time::sleep;

use super::plan::{self, Change, Drained, Network};
use crate::config::{DockerConfig, Exposing, ProxyConfig};
use crate::discovery::docker::convert::JOINED;
use crate::discovery::docker::engine::{Engine, bounded};
use crate::discovery::docker::failure::DockerError;
use crate::discovery::inventory::Inventory;
use crate::model::{Diagnostic, GatewayChoice, Networking, ProxyNetworks};

const SETTING: &str = "GANGPLANK_JOIN_NETWORKS";
/// Below any that an operator would give to a network of the proxy's.
const GATEWAY_PRIORITY: i64 = -10_000;
const RETRY_AFTER: Duration = Duration::from_secs(2);
/// Catches a change to a proxy that the inventory does not have.
const CHECK_EVERY: Duration = Duration::from_secs(30);
const STOP_POLL: Duration = Duration::from_millis(100);
const STOP_POLLS: usize = 50;

pub struct Joiner {
    engine: Engine,
    /// The proxy's container, or the one whose network it uses.
    container: String,
    is_network_shared: bool,
    pub choice: GatewayChoice,
    traefik: Exposing,
}

/// Why the setting has no effect for a proxy.
#[derive(Debug, thiserror::Error)]
pub enum Unusable {
    #[error("the proxy is in no container that Docker knows")]
    NoContainer,
    #[error("the proxy is on the host's network")]
    HostNetwork,
    #[error("the proxy is a Swarm task")]
    Task,
    #[error("Podman would change the proxy's default route")]
    Podman,
    #[error("only the agent has it")]
    NotAsked,
}

impl Unusable {
    pub fn diagnostic(&self) -> Diagnostic {
        let fix = match self {
            Self::NoContainer | Self::HostNetwork => {
                "remove it; on the host's network, every bridge network can be reached"
            }
            Self::Task | Self::Podman => "remove it, and give the proxy its backends' networks",
            Self::NotAsked => "set it on the proxy too",
        };
        Diagnostic::warning("proxy", format!("{SETTING} has no effect: {self}"), fix)
    }
}

impl Joiner {
    /// `candidates` are the ids that the proxy's container may have. The container itself must have
    /// the setting, so that a proxy cannot have the agent connect another one.
    pub async fn new(
        config: &DockerConfig,
        candidates: &[String],
    ) -> Result<Result<Self, Unusable>, DockerError> {
        let engine = Engine::connect(config)?;
        let Some(own) = engine.inspect_first(candidates).await? else {
            return Ok(Err(Unusable::NoContainer));
        };
        let Some(choice) = engine.ping().await?.gateway_choice() else {
            return Ok(Err(Unusable::Podman));
        };
        Ok(if own.container.networking == Networking::Host {
            Err(Unusable::HostNetwork)
        } else if own.container.service.is_some() {
            Err(Unusable::Task)
        } else if !has_setting(&engine, &own.container.id).await? {
            Err(Unusable::NotAsked)
        } else {
            Ok(Self {
                engine,
                is_network_shared: own.network_owner.is_some(),
                container: own.network_owner.unwrap_or(own.container.id),
                choice,
                traefik: config.traefik,
            })
        })
    }

    /// Returns when `drained` has no sender any more. `report` is called after each pass.
    pub async fn run(
        &self,
        mut inventory: watch::Receiver<Inventory>,
        mut drained: watch::Receiver<Drained>,
        report: impl Fn(Vec<Diagnostic>),
    ) {
        loop {
            let now = inventory.borrow_and_update().clone();
            let idle = drained.borrow_and_update().clone();
            let problems = self.reconcile(&now, &idle).await;
            let has_failed = problems.as_ref().is_none_or(|all| !all.is_empty());
            problems.into_iter().for_each(&report);
            tokio::select! {
                Ok(()) = inventory.changed() => {}
                changed = drained.changed() => if changed.is_err() {
                    return;
                },
                () = sleep(if has_failed { RETRY_AFTER } else { CHECK_EVERY }) => {}
            }
        }
    }

    /// Docker cannot start a container again if one of its networks has been removed meanwhile.
    pub async fn leave_all(&self) {
        if !self.is_network_shared {
            let nothing = Inventory {
                complete: true,
                ..Inventory::default()
            };
            self.reconcile(&nothing, &Drained::new()).await;
        }
    }

    /// For a proxy that has hung up on the agent, as it also does when only the connection fails.
    pub async fn leave_all_once_stopped(&self) {
        for _ in 0..STOP_POLLS {
            match self.engine.inspect(&self.container).await {
                Ok(Some(own)) if own.container.phase.is_alive() => sleep(STOP_POLL).await,
                _ => return self.leave_all().await,
            }
        }
    }

    /// `None` while Docker does not answer, which the watcher reports.
    async fn reconcile(&self, inventory: &Inventory, drained: &Drained) -> Option<Vec<Diagnostic>> {
        inventory.complete.then_some(())?;
        // The inventory may not show the last change yet.
        let own = self.engine.inspect(&self.container).await.ok()??;
        let own = ProxyNetworks {
            joining: Some(self.choice),
            ..ProxyNetworks::of(&own.container)
        };
        let mut problems = Vec::new();
        for change in plan::changes(&own, &inventory.containers, drained, self.traefik) {
            let outcome = match change {
                Change::Leave(network) => self.leave(&network).await,
                Change::Join(network, container) => self.join(&network, &container).await,
            };
            problems.extend(outcome.err());
        }
        Some(problems)
    }

    async fn join(&self, network: &Network, container: &str) -> Result<(), Diagnostic> {
        let endpoint = EndpointSettings {
            driver_opts: Some([(JOINED.into(), "true".into())].into()),
            gw_priority: (self.choice == GatewayChoice::ByPriority).then_some(GATEWAY_PRIORITY),
            ..EndpointSettings::default()
        };
        let request = NetworkConnectRequest {
            container: self.container.clone(),
            endpoint_config: Some(endpoint),
        };
        let name = &network.name;
        bounded(self.engine.docker.connect_network(&network.id, request))
            .await
            .map_err(|error| {
                let problem = format!("is unreachable: the proxy cannot join {name}");
                failure(container, &problem, &error)
            })?;
        tracing::info!("joined the network {name}, to reach {container}");
        Ok(())
    }

    async fn leave(&self, network: &Network) -> Result<(), Diagnostic> {
        let request = NetworkDisconnectRequest {
            container: self.container.clone(),
            force: None,
        };
        let name = &network.name;
        bounded(self.engine.docker.disconnect_network(&network.id, request))
            .await
            .map_err(|error| failure("proxy", &format!("cannot leave {name}"), &error))?;
        tracing::info!("left the network {name}");
        Ok(())
    }
}

async fn has_setting(engine: &Engine, id: &str) -> Result<bool, DockerError> {
    let reply = engine.fetch(id).await?;
    let variables = reply
        .and_then(|reply| reply.config?.env)
        .unwrap_or_default();
    let pairs = variables.iter().filter_map(|entry| entry.split_once('='));
    let stated: Vec<_> = pairs.filter(|(name, _)| name.ends_with(SETTING)).collect();
    Ok(ProxyConfig::from_pairs(&stated).is_ok_and(|config| config.docker.joins_networks))
}

fn failure(subject: &str, problem: &str, error: &Error) -> Diagnostic {
    let (why, fix) = match error {
        Error::DockerResponseServerError {
            status_code: 401 | 403 | 405,
            message,
        } => (
            message.trim().to_owned(),
            "if a socket proxy is in between, allow POST and NETWORKS on it",
        ),
        other => (
            other.to_string(),
            "Gangplank keeps trying; \"docker network inspect\" shows the network's state",
        ),
    };
    Diagnostic::error(subject, format!("{problem} ({why:.200})"), fix)
}
