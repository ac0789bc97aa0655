//! Adds each host to the plan, and keeps what it made, so that a change to one container does not
//! make all sites again.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::claim::Claim;
use super::inputs::Inputs;
use super::plan::Plan;
use super::routers::choice::SiteRouters;
use super::routers::hosts::{HostRouters, RoutersByHost};
use super::routers::upstreams::Targets;
use super::service::combine::{self, Service};
use super::site::assemble::{AssembledSite, assemble};
use super::site::ports;
use crate::config::ContainerConfig;
use crate::model::{Action, Diagnostic, Forward, Target, UpstreamSpec};

/// It holds only while nothing but the workloads changes.
#[derive(Default)]
pub struct SiteCache {
    /// In name order.
    hosts: Vec<CachedHost>,
}

#[derive(Default)]
struct CachedHost {
    name: String,
    /// Each state of a container has a configuration of its own, so these tell whether anything has
    /// changed.
    claimants: Vec<Arc<ContainerConfig>>,
    /// The names and ports of its Traefik routers.
    routers: Vec<(String, u16)>,
    /// Where its upstreams stand in the table. Its routes have these places in them.
    first_upstream: usize,
    upstreams: Vec<Arc<UpstreamSpec>>,
    services: Vec<Service>,
    /// Those of the services of its Traefik routers.
    targets: Targets,
    /// `None` for one that passes requests on by name, which another host may come to have.
    site: Option<AssembledSite>,
    diagnostics: Vec<Diagnostic>,
}

impl SiteCache {
    pub(super) fn add_hosts(
        &mut self,
        inputs: &Inputs,
        by_host: &BTreeMap<String, Vec<Claim>>,
        routers: &RoutersByHost,
        plan: &mut Plan,
    ) {
        self.keep_only(by_host.keys());

        // New hosts come last, so that the others' upstreams keep their places.
        let mut by_age: Vec<_> = self.hosts.iter_mut().zip(by_host.values()).collect();
        by_age.sort_by_key(|(host, _)| (host.first_upstream, host.upstreams.len()));
        for (host, claims) in by_age {
            host.add_services(inputs, claims, routers.get(&host.name), plan);
        }

        // All upstreams are named first, because one site's snippet may pass to another's.
        if !inputs.mounted.files.is_empty() {
            self.name_upstreams(plan);
        }
        let is_claimed = |name: &str| by_host.contains_key(name);
        for (host, claims) in self.hosts.iter_mut().zip(by_host.values()) {
            let cached = host.site.take();
            let targets = &host.targets;
            let routers = routers
                .get(&host.name)
                .map(|routers| SiteRouters { routers, targets });
            let site =
                cached.unwrap_or_else(|| assemble(inputs, claims, &host.services, routers, plan));
            ports::add(inputs, claims, &site, &is_claimed, plan);
            host.site = site.is_self_contained.then_some(site);
        }
    }

    /// Leaves one entry for each of these names, which are in order.
    fn keep_only<'a>(&mut self, names: impl Iterator<Item = &'a String>) {
        let mut earlier = std::mem::take(&mut self.hosts).into_iter().peekable();
        let look_up = |name: &String| {
            while earlier.next_if(|host| host.name < *name).is_some() {}
            let fresh = || CachedHost {
                name: name.clone(),
                first_upstream: usize::MAX,
                ..CachedHost::default()
            };
            earlier
                .next_if(|host| host.name == *name)
                .unwrap_or_else(fresh)
        };
        self.hosts = names.map(look_up).collect();
    }

    fn name_upstreams(&self, plan: &mut Plan) {
        for service in self.hosts.iter().flat_map(|host| &host.services) {
            if let Action::Forward(Forward {
                target,
                upstream_name,
                ..
            }) = &service.action
                && matches!(target, Target::Containers(_))
            {
                let entry = plan.table.named.entry(upstream_name.clone());
                entry.or_insert_with(|| target.clone());
            }
        }
    }
}

impl CachedHost {
    fn add_services(
        &mut self,
        inputs: &Inputs,
        claims: &[Claim],
        routers: Option<&HostRouters>,
        plan: &mut Plan,
    ) {
        let place = plan.table.upstreams.len();
        let claimants = || {
            let named = routers.into_iter().flat_map(HostRouters::dependencies);
            let workloads = claims.iter().map(|claim| claim.workload).chain(named);
            workloads.map(|workload| &workload.config)
        };
        let cached = self.claimants.iter().map(Arc::as_ptr);
        let outline = || routers.into_iter().flat_map(HostRouters::outline);
        let cached_outline = self.routers.iter().map(|(name, port)| (&**name, *port));
        if self.first_upstream == place
            && claimants().map(Arc::as_ptr).eq(cached)
            && outline().eq(cached_outline)
        {
            plan.table.upstreams.extend_from_slice(&self.upstreams);
            plan.diagnostics.extend_from_slice(&self.diagnostics);
            return;
        }
        let reported = plan.diagnostics.len();
        self.services = combine::services(inputs, claims, plan);
        let root = self.services.iter().find(|service| service.path.is_root());
        if let Some((routers, root)) = routers.zip(root) {
            self.targets = Targets::add(inputs, &self.name, routers, &root.options, plan);
        }
        self.upstreams = plan.table.upstreams[place..].to_vec();
        self.diagnostics = plan.diagnostics[reported..].to_vec();
        self.first_upstream = place;
        self.claimants = claimants().cloned().collect();
        self.routers = outline().map(|(name, port)| (name.into(), port)).collect();
        self.site = None;
    }
}
