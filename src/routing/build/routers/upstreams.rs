//! The upstreams of the services that one host's routers name.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::hosts::HostRouters;
use super::resolved::ServiceMembers;
use crate::config::{RouteOptions, Service};
use crate::model::{Diagnostic, Member, Target};
use crate::routing::build::inputs::{Inputs, Workload};
use crate::routing::build::plan::Plan;
use crate::routing::build::service::member::member;
use crate::routing::build::service::upstream::{add_spec, spec};

/// By a service's name and the ids of its containers.
#[derive(Default)]
pub struct Targets(BTreeMap<Vec<String>, Target>);

impl Targets {
    /// Adds them to the route table. `options` are those of the host's containers.
    pub fn add(
        inputs: &Inputs,
        host: &str,
        routers: &HostRouters,
        options: &RouteOptions,
        plan: &mut Plan,
    ) -> Self {
        let mut targets = Self::default();
        for router in routers.ranked.iter().map(|one| &one.router) {
            for service in router
                .pipeline
                .iter()
                .flat_map(|pipeline| pipeline.services())
            {
                if targets.get(service).is_some() {
                    continue;
                }
                let mut name = service.reference.to_string();
                // Metrics tell upstreams apart by it.
                if targets.0.keys().any(|other| other[0] == name) {
                    name += &format!(" of {}", service.members[0].0.container.name);
                }
                let target = add_service(inputs, host, &name, service, options, plan);
                targets.0.insert(key(service), target);
            }
        }
        targets
    }

    pub(super) fn get(&self, service: &ServiceMembers) -> Option<Target> {
        match &service.service.servers {
            Some(servers) => Some(Target::External(servers.clone(), service.service.protocol)),
            None => self.0.get(&key(service)).cloned(),
        }
    }
}

fn key(service: &ServiceMembers) -> Vec<String> {
    let ids = service
        .members
        .iter()
        .map(|(member, _)| member.container.id.clone());
    [service.reference.to_string()]
        .into_iter()
        .chain(ids)
        .collect()
}

fn add_service(
    inputs: &Inputs,
    host: &str,
    name: &str,
    service: &ServiceMembers,
    options: &RouteOptions,
    plan: &mut Plan,
) -> Target {
    let members = service.members.iter();
    let members = members
        .map(|(workload, own)| member_of(inputs, host, workload, own, &mut plan.diagnostics));
    let mut spec = spec(inputs, host.into(), name, members.collect(), options);
    spec.sticky = service.service.sticky.clone().or(spec.sticky);
    spec.balance = service.service.balance.clone().unwrap_or(spec.balance);
    add_spec(spec, plan)
}

fn member_of(
    inputs: &Inputs,
    host: &str,
    workload: &Workload,
    service: &Service,
    diagnostics: &mut Vec<Diagnostic>,
) -> Member {
    let container = &workload.container;
    let port = service
        .port
        .or(container.lowest_port)
        .or(container.only_port)
        .unwrap_or(80);
    let mut member = member(
        inputs,
        workload,
        &host,
        Some(port),
        service.protocol,
        diagnostics,
    );
    let endpoint = &mut member.endpoint;
    endpoint.labels = Some(Arc::clone(&service.label));
    endpoint.health_check = service
        .health_check
        .clone()
        .or(endpoint.health_check.take());
    if !inputs.overrides.weights.contains_key(&container.name) {
        member.weight = service.weight.unwrap_or(member.weight);
    }
    member
}
