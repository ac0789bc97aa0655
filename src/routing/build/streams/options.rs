//! The settings that the containers of one stream have together.

use std::time::Duration;

use crate::config::RouteOptions;
use crate::model::Diagnostic;
use crate::routing::build::claim::conflict;
use crate::routing::build::inputs::{Inputs, Workload};
use crate::routing::build::layers::NO_TIMEOUT;

const TCP_IDLE_LIMIT: Duration = Duration::from_secs(3600);
const UDP_IDLE_LIMIT: Duration = Duration::from_secs(60);

/// Those whose settings count. One that is leaving has a say until another has its place.
pub fn deciding<'a>(workloads: impl Iterator<Item = &'a Workload> + Clone) -> Vec<&'a Workload> {
    let is_any_staying = workloads.clone().any(|workload| !workload.is_leaving());
    workloads
        .filter(|workload| !is_any_staying || !workload.is_leaving())
        .collect()
}

pub fn route_options(
    inputs: &Inputs,
    name: &str,
    deciding: &[&Workload],
    diagnostics: &mut Vec<Diagnostic>,
) -> RouteOptions {
    let choices: Vec<_> = deciding
        .iter()
        .map(|workload| (workload.container.name.as_str(), &workload.config.route))
        .collect();
    inputs
        .config
        .route
        .with(&choices, &mut |setting, winner, loser| {
            diagnostics.push(conflict(name, setting, winner, loser))
        })
}

/// A UDP session ends in no other way, so it always has one.
pub fn idle_limit(options: &RouteOptions, udp: bool) -> Duration {
    match options.stream_timeout {
        Some(limit) if !limit.is_zero() => limit,
        _ if udp => UDP_IDLE_LIMIT,
        Some(_) => NO_TIMEOUT,
        None => TCP_IDLE_LIMIT,
    }
}
