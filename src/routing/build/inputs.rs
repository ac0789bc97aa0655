//! All that a build reads.

use std::collections::BTreeSet;
use std::sync::Arc;

use crate::config::{ContainerConfig, Definitions, ProxyConfig, SiteOptions};
use crate::model::{
    Container, GuardedPaths, HostPattern, MountedConfig, Overrides, Phase, ProxyNetworks,
};

pub struct Inputs<'a> {
    pub config: &'a ProxyConfig,
    pub proxy_networks: &'a ProxyNetworks,
    pub workloads: &'a [Workload],
    pub mounted: &'a MountedConfig,
    pub overrides: &'a Overrides,
    /// From the plan before this one.
    pub guarded: &'a GuardedPaths,
    /// Whether `STEM.crt` and `STEM.key` are there and usable.
    pub has_certificate: &'a dyn Fn(&str) -> bool,
}

impl Inputs<'_> {
    pub(super) fn is_default_host(&self, pattern: &HostPattern) -> bool {
        let default = self.config.default_host.as_ref();
        default.is_some_and(|default| default.pattern == *pattern)
    }

    pub(super) fn is_admin_port(&self, port: u16) -> bool {
        self.config.admin.is_some_and(|admin| admin.port() == port)
    }

    /// That of a site with these options.
    pub(super) fn http_port(&self, options: &SiteOptions) -> u16 {
        options
            .http_port
            .map_or(self.config.http_port, |port| port.0)
    }
}

/// A container with its settings parsed.
#[derive(Debug, Clone, Default)]
pub struct Workload {
    pub container: Arc<Container>,
    pub config: Arc<ContainerConfig>,
}

impl Workload {
    /// Without Traefik's labels.
    pub fn new(container: Arc<Container>) -> Self {
        Self {
            config: Arc::new(ContainerConfig::parse(&container)),
            container,
        }
    }

    /// With all that a proxy of these settings reads.
    pub fn under(proxy: &ProxyConfig, container: Arc<Container>) -> Self {
        Self {
            config: Arc::new(ContainerConfig::parse_with(
                &container,
                proxy.traefik.as_ref(),
            )),
            container,
        }
    }

    /// Those of its Traefik labels.
    pub fn definitions(&self) -> Option<&Definitions> {
        Some(&self.config.traefik.as_ref()?.definitions)
    }

    /// Whether it is on its way out, and so has no say while another container has one.
    pub fn is_leaving(&self) -> bool {
        matches!(self.container.phase, Phase::Stopping | Phase::Gone)
    }
}

/// The stems of certificates that lie elsewhere than right in the certificates folder.
pub fn further_certificates(workloads: &[Workload], mounted: &MountedConfig) -> BTreeSet<String> {
    let exposures = workloads
        .iter()
        .flat_map(|workload| &workload.config.exposures);
    let cert_names = exposures.filter_map(|exposure| exposure.site.cert_name.stated()?.as_ref());
    let in_sub_folders = cert_names
        .map(|name| name.as_str().to_owned())
        .filter(|name| name.contains('/'));
    let snippets = mounted.snippets.values().map(Arc::as_ref);
    let blocks = snippets
        .chain(&mounted.global.servers)
        .chain([&mounted.global]);
    let of_blocks = blocks.filter_map(|block| block.head.certificate_stem());
    let of_traefik = mounted.traefik.certificates.iter().cloned();
    in_sub_folders.chain(of_blocks).chain(of_traefik).collect()
}
