//! A closer look at containers than routing needs, for `doctor` and `migrate`.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::Duration;

use bollard::exec::{CreateExecOptions, StartExecResults};
use bollard::models::ContainerInspectResponse;
use bollard::query_parameters::DownloadFromContainerOptions;
use futures_util::StreamExt;

use super::engine::Engine;
use super::failure::DockerError;
use super::{convert, identity};
use crate::config::DockerConfig;
use crate::discovery::inventory::Inventory;
use crate::model::{Container, Diagnostic};

const MAX_ARCHIVE: usize = 256 << 20;

#[derive(Default)]
pub struct ContainerDetails {
    pub container: Container,
    pub image: String,
    /// It has the container's secrets.
    pub environment: BTreeMap<String, String>,
    pub mounts: Vec<Mount>,
    pub exposed: Vec<u16>,
    pub published: Vec<Published>,
    /// The entry point and its arguments.
    pub command: Vec<String>,
    pub labels: BTreeMap<String, String>,
    pub run_options: RunOptions,
}

/// Options of `docker run` that a container's replacement needs too.
#[derive(Default)]
pub struct RunOptions {
    pub image_id: String,
    pub extra_hosts: Vec<String>,
    pub dns: Vec<String>,
    pub log_driver: String,
    pub log_options: BTreeMap<String, String>,
    /// By network, those that were asked for.
    pub fixed_addresses: BTreeMap<String, Vec<IpAddr>>,
}

#[derive(Debug, thiserror::Error)]
pub enum ArchiveError {
    #[error("there is no such file")]
    Missing,
    #[error("it is larger than {} MB", MAX_ARCHIVE >> 20)]
    TooLarge,
    #[error("there is no Docker socket")]
    NoSocket,
    #[error(transparent)]
    Docker(bollard::errors::Error),
}

#[derive(Clone)]
pub struct Mount {
    /// A volume's name, or a path on the host.
    pub source: String,
    pub target: String,
    pub is_volume: bool,
    pub is_writable: bool,
}

pub struct Published {
    pub address: String,
    pub outer: u16,
    pub inner: u16,
    pub udp: bool,
}

impl ContainerDetails {
    /// Without its registry, owner and tag.
    pub fn image_name(&self) -> &str {
        let name = self.image.split('@').next().unwrap_or_default();
        name.rsplit('/')
            .next()
            .unwrap_or_default()
            .split(':')
            .next()
            .unwrap_or_default()
    }

    /// The variable also marks images that are derived from it.
    pub fn is_companion(&self) -> bool {
        self.environment.contains_key("COMPANION_VERSION")
            || ["acme-companion", "letsencrypt-nginx-proxy-companion"].contains(&self.image_name())
    }

    pub fn mount_at(&self, path: &std::path::Path) -> Option<&Mount> {
        self.mounts
            .iter()
            .filter(|mount| path.starts_with(&mount.target))
            .max_by_key(|mount| mount.target.len())
    }
}

pub struct Inspection {
    /// `None` behind an agent.
    engine: Option<Engine>,
    /// Those that pass the filters and are running, by name.
    pub containers: Vec<ContainerDetails>,
    pub own: Option<ContainerDetails>,
}

impl Inspection {
    pub async fn take(config: &DockerConfig) -> Result<Self, Diagnostic> {
        let take = async {
            let engine = Engine::connect(config)?;
            let mut containers = Vec::new();
            let mut own = None;
            for id in engine.list(None).await?.keys() {
                containers.extend(
                    inspect(&engine, id)
                        .await?
                        .filter(|details| details.container.phase.is_alive()),
                );
            }
            containers.sort_by(|a, b| a.container.name.cmp(&b.container.name));
            for candidate in identity::candidates() {
                if own.is_none() {
                    own = inspect(&engine, &candidate).await?;
                }
            }
            Ok(Self {
                engine: Some(engine),
                containers,
                own,
            })
        };
        take.await
            .map_err(|failure: DockerError| failure.diagnostic)
    }

    /// With no more than routing knows.
    pub fn of(inventory: &Inventory) -> Self {
        let all_details = inventory
            .containers
            .iter()
            .map(|container| ContainerDetails {
                exposed: Vec::from_iter(container.only_port),
                ..details(&Default::default(), Container::clone(container))
            });
        Self {
            engine: None,
            containers: all_details.collect(),
            own: None,
        }
    }

    /// The first that has one of these ids or names. Behind an agent, it must pass the filters.
    pub async fn find(&self, candidates: &[String]) -> Option<Container> {
        let is_plain = |name: &&String| {
            let is_allowed = |c: char| c.is_ascii_alphanumeric() || "_.-".contains(c);
            name.starts_with(|c: char| c.is_ascii_alphanumeric()) && name.chars().all(is_allowed)
        };
        for name in candidates.iter().filter(is_plain) {
            let found = match &self.engine {
                Some(engine) => engine
                    .inspect(name)
                    .await
                    .ok()?
                    .map(|found| found.container),
                None => {
                    let known = self.containers.iter().map(|details| &details.container);
                    let is_named = |one: &&Container| one.id.starts_with(name) || one.name == *name;
                    known
                        .filter(|one| one.phase.is_alive())
                        .find(is_named)
                        .cloned()
                }
            };
            if found.is_some() {
                return found;
            }
        }
        None
    }

    /// The kernel's table of a container's TCP sockets. It takes a `cat` in the container, and
    /// leave to run it.
    pub async fn socket_table(&self, id: &str) -> Option<String> {
        let docker = &self.engine.as_ref()?.docker;
        let read = async {
            let cmd = Some(vec!["cat", "/proc/net/tcp", "/proc/net/tcp6"]);
            let exec = docker.create_exec(
                id,
                CreateExecOptions {
                    cmd,
                    attach_stdout: Some(true),
                    ..Default::default()
                },
            );
            let started = docker.start_exec(&exec.await.ok()?.id, None).await.ok()?;
            let StartExecResults::Attached { output, .. } = started else {
                return None;
            };
            Some(
                output
                    .take(256)
                    .filter_map(async |part| Some(part.ok()?.to_string()))
                    .collect::<String>()
                    .await,
            )
        };
        tokio::time::timeout(Duration::from_secs(5), read)
            .await
            .ok()?
            .filter(|table| table.contains("local_address"))
    }

    /// A file or folder of a container, as a tar archive.
    pub async fn archive(&self, id: &str, path: &str) -> Result<Vec<u8>, ArchiveError> {
        let docker = &self.engine.as_ref().ok_or(ArchiveError::NoSocket)?.docker;
        let options = DownloadFromContainerOptions { path: path.into() };
        let mut parts = Box::pin(docker.download_from_container(id, Some(options)));
        let mut archive = Vec::new();
        while let Some(part) = parts.next().await {
            archive.extend(part.map_err(|error| match error {
                bollard::errors::Error::DockerResponseServerError {
                    status_code: 404, ..
                } => ArchiveError::Missing,
                other => ArchiveError::Docker(other),
            })?);
            if archive.len() > MAX_ARCHIVE {
                return Err(ArchiveError::TooLarge);
            }
        }
        Ok(archive)
    }

    /// The steps that built an image, oldest first. They may hold secrets. A socket proxy may
    /// refuse to tell.
    pub async fn build_steps(&self, image: &str) -> Option<Vec<String>> {
        let history = self
            .engine
            .as_ref()?
            .docker
            .image_history(image)
            .await
            .ok()?;
        Some(
            history
                .into_iter()
                .rev()
                .map(|step| step.created_by)
                .collect(),
        )
    }
}

async fn inspect(engine: &Engine, id: &str) -> Result<Option<ContainerDetails>, DockerError> {
    let Some(reply) = engine.fetch(id).await? else {
        return Ok(None);
    };
    Ok(Some(details(
        &reply,
        convert::container(reply.clone(), engine.networking(&reply).await),
    )))
}

fn details(reply: &ContainerInspectResponse, container: Container) -> ContainerDetails {
    let config = reply.config.clone().unwrap_or_default();
    let number = |port: &str| port.split('/').next()?.parse().ok();
    let ports = reply
        .host_config
        .iter()
        .flat_map(|config| config.port_bindings.iter().flatten());
    let published = ports.flat_map(|(port, bindings)| {
        bindings.iter().flatten().filter_map(move |binding| {
            Some(Published {
                address: binding.host_ip.clone().unwrap_or_default(),
                outer: binding.host_port.as_ref()?.parse().ok()?,
                inner: number(port)?,
                udp: port.ends_with("/udp"),
            })
        })
    });
    let mounts = reply.mounts.iter().flatten().filter_map(|mount| {
        let volume = mount.name.clone().filter(|name| !name.is_empty());
        Some(Mount {
            is_volume: volume.is_some(),
            source: volume
                .or_else(|| mount.source.clone())
                .filter(|source| !source.is_empty())?,
            target: mount.destination.clone()?,
            is_writable: mount.rw != Some(false),
        })
    });
    let pairs = config
        .env
        .iter()
        .flatten()
        .filter_map(|entry| entry.split_once('='));
    ContainerDetails {
        container,
        image: config.image.clone().unwrap_or_default(),
        environment: pairs
            .map(|(name, value)| (name.into(), value.into()))
            .collect(),
        mounts: mounts.collect(),
        exposed: config
            .exposed_ports
            .iter()
            .flatten()
            .filter_map(|port| number(port))
            .collect(),
        published: published.collect(),
        command: config
            .entrypoint
            .iter()
            .chain(&config.cmd)
            .flatten()
            .cloned()
            .collect(),
        labels: config.labels.clone().into_iter().flatten().collect(),
        run_options: run_options(reply),
    }
}

fn run_options(reply: &ContainerInspectResponse) -> RunOptions {
    let host = reply.host_config.clone().unwrap_or_default();
    let log = host.log_config.unwrap_or_default();
    let networks = reply
        .network_settings
        .iter()
        .flat_map(|settings| settings.networks.iter().flatten());
    let fixed_addresses = networks.filter_map(|(name, endpoint)| {
        let wanted = endpoint.ipam_config.as_ref()?;
        let addresses = wanted.ipv4_address.iter().chain(&wanted.ipv6_address);
        Some((
            name.clone(),
            addresses
                .filter_map(|address| address.parse().ok())
                .collect(),
        ))
    });
    RunOptions {
        image_id: reply.image.clone().unwrap_or_default(),
        extra_hosts: host.extra_hosts.unwrap_or_default(),
        dns: host.dns.unwrap_or_default(),
        log_driver: log.typ.unwrap_or_default(),
        log_options: log.config.into_iter().flatten().collect(),
        fixed_addresses: fixed_addresses.collect(),
    }
}
