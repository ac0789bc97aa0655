//! The tasks of Swarm services. Those on other nodes send no event, so a manager is polled.

mod tasks;

use std::collections::{HashMap, HashSet};
use std::convert::Infallible;
use std::time::Duration;

use http::StatusCode;
use http_body_util::BodyExt;
use serde::de::DeserializeOwned;
use serde_json::json;
use tokio::sync::watch;
use tokio::time::{Instant, sleep, timeout};

use super::docker::failure::DockerError;
use super::docker::transport::Transport;
use super::inventory::Inventory;
use super::tracker::Tracker;
use crate::config::DockerConfig;
use crate::model::{Container, Diagnostic, Phase, ProxyNetworks};
use crate::observe::Diagnostics;
use tasks::{FILTERS, Service, Task};

/// Docker signals a task two seconds after Swarm has decided to end it, which leaves time to drain
/// it.
const POLL_EVERY: Duration = Duration::from_millis(500);
const SERVICES_EVERY: Duration = Duration::from_secs(2);
const REQUEST_TIMEOUT: Duration = Duration::from_secs(20);
/// A task whose node is lost is never reported as stopped.
const MAX_STOP: Duration = Duration::from_secs(600);

pub async fn poll_tasks(
    config: &DockerConfig,
    output: watch::Sender<Inventory>,
    open_diagnostics: &Diagnostics,
) -> Infallible {
    let useless = config
        .filters
        .keys()
        .filter(|key| !FILTERS.contains(&key.as_str()))
        .map(|key| {
            let problem =
                format!("the filter {key} in DOCKER_CONTAINER_FILTERS does not apply to services");
            Diagnostic::warning("Swarm", problem, "filter by label, name or network")
        });
    open_diagnostics.set("swarm filters", useless.collect());
    let mut swarm = Swarm {
        tracker: Tracker::new(config.hold, config.traefik),
        services: HashMap::new(),
        services_read: None,
        running: HashMap::new(),
    };
    loop {
        let began = Instant::now();
        let outcome = swarm.poll(config).await;
        swarm.tracker.expire(Instant::now());
        if outcome.is_ok() || output.borrow().complete {
            let inventory = Inventory {
                containers: swarm.tracker.containers(),
                complete: true,
                ..Inventory::default()
            };
            inventory.publish(&output);
        }
        // A large swarm is asked less often, so that its manager has time for its own work.
        let pause = if outcome.is_ok() {
            POLL_EVERY.max(began.elapsed()).min(SERVICES_EVERY)
        } else {
            SERVICES_EVERY
        };
        open_diagnostics.set(
            "swarm",
            Vec::from_iter(outcome.err().map(|failure| failure.diagnostic)),
        );
        sleep(pause).await;
    }
}

/// Where the task with one of these containers runs, on whichever node and however far it has
/// started.
pub async fn locate_task(config: &DockerConfig, ids: &[&String]) -> Option<ProxyNetworks> {
    let tasks = wanted_tasks(&Transport::to_docker(config).ok()?)
        .await
        .ok()?;
    let is_it = |task: &&Task| {
        task.container_id()
            .is_some_and(|own| ids.iter().any(|id| own.starts_with(*id)))
    };
    let task = tasks.iter().find(is_it)?;
    let name = format!("{:.12}", task.container_id()?);
    Some(ProxyNetworks::of(&Container {
        name,
        networking: task.networking(&[]),
        ..Container::default()
    }))
}

struct Swarm {
    tracker: Tracker,
    services: HashMap<String, Service>,
    services_read: Option<Instant>,
    /// The tasks that still run, each with when Swarm last wanted it.
    running: HashMap<String, Instant>,
}

impl Swarm {
    async fn poll(&mut self, config: &DockerConfig) -> Result<(), DockerError> {
        let docker = Transport::to_docker(config)?;
        let now = Instant::now();
        let mut tasks = wanted_tasks(&docker).await?;
        // Swarm keeps old tasks, so only those that we saw running are followed to their end.
        let wanted: HashSet<_> = tasks.iter().map(|task| &task.id).collect();
        self.running
            .retain(|_, wanted_at| now < *wanted_at + MAX_STOP);
        let leaving: Vec<_> = self
            .running
            .keys()
            .filter(|id| !wanted.contains(id))
            .cloned()
            .collect();
        for some in leaving.chunks(100) {
            tasks.extend(list(&docker, "tasks", json!({"id": some})).await?);
        }
        if self
            .services_read
            .is_none_or(|at| at.elapsed() >= SERVICES_EVERY)
            || tasks
                .iter()
                .any(|task| !task.service.is_empty() && !self.services.contains_key(&task.service))
        {
            let services: Vec<Service> = list(&docker, "services", json!({})).await?;
            self.services = services
                .into_iter()
                .map(|service| (service.id.clone(), service))
                .collect();
            self.services_read = Some(now);
        }

        let mut missing: HashSet<_> = self.tracker.present().cloned().collect();
        let before = std::mem::take(&mut self.running);
        for task in tasks {
            let service = self
                .services
                .get(&task.service)
                .filter(|service| task.passes(service, &config.filters));
            let Some(container) = service.map(|service| task.to_container(service)) else {
                continue;
            };
            match container.phase {
                Phase::Running => self.running.insert(task.id, now),
                Phase::Stopping => before
                    .get(&task.id)
                    .and_then(|at| self.running.insert(task.id, *at)),
                _ => None,
            };
            missing.remove(&container.id);
            self.tracker
                .observe(&container.id.clone(), Some(container), now);
        }
        missing
            .iter()
            .for_each(|id| self.tracker.observe(id, None, now));
        Ok(())
    }
}

async fn wanted_tasks(docker: &Transport) -> Result<Vec<Task>, DockerError> {
    list(
        docker,
        "tasks",
        json!({"desired-state": ["running", "ready", "accepted"]}),
    )
    .await
}

async fn list<T: DeserializeOwned + Send + 'static>(
    docker: &Transport,
    kind: &str,
    filters: serde_json::Value,
) -> Result<Vec<T>, DockerError> {
    let fetch = async {
        let (head, body) = docker
            .clone()
            .get(&format!("/{kind}?"), &filters)
            .await?
            .into_parts();
        Ok::<_, bollard::errors::Error>((head.status, body.collect().await?.to_bytes()))
    };
    let (status, body) = timeout(REQUEST_TIMEOUT, fetch)
        .await
        .map_err(|_| DockerError::unavailable("Swarm does not answer"))??;
    let refusal = |problem: &str, fix| Err(DockerError::setup(problem.into(), fix));
    match status {
        StatusCode::OK => {
            let parsed =
                tokio::task::spawn_blocking(move || serde_json::from_slice(&body).ok()).await;
            parsed.ok().flatten().ok_or_else(|| {
                DockerError::unavailable("its list of tasks or services cannot be read")
            })
        }
        StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN => refusal(
            "refuses to list Swarm's tasks",
            "allow SERVICES and TASKS on the socket proxy",
        ),
        StatusCode::SERVICE_UNAVAILABLE
            if String::from_utf8_lossy(&body).contains("not a swarm manager") =>
        {
            refusal(
                "is no Swarm manager here, and GANGPLANK_SWARM needs a manager's API",
                "run the proxy on a manager, or run \"gangplank agent\" there and set \
                 GANGPLANK_AGENT on the proxy",
            )
        }
        _ => Err(DockerError::unavailable(&format!(
            "status {status}: {:.200}",
            String::from_utf8_lossy(&body).trim()
        ))),
    }
}
