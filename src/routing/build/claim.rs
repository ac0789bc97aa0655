//! Containers' claims on hosts and paths, and whose settings count where they disagree.

use std::collections::BTreeSet;

use super::inputs::Workload;
use crate::config::{ContainerConfig, Exposure};
use crate::model::Diagnostic;

/// One container's claim on one host and path.
#[derive(Clone, Copy)]
pub struct Claim<'a> {
    pub workload: &'a Workload,
    pub exposure: &'a Exposure,
}

impl<'a> Claim<'a> {
    pub fn name(&self) -> &'a str {
        &self.workload.container.name
    }

    /// Its path, and the name of its router if it stands for one.
    fn place(&self) -> (&'a str, Option<&'a str>) {
        let router = self.exposure.router.as_ref();
        (
            &self.exposure.path.written,
            router.map(|router| router.name.as_str()),
        )
    }

    pub fn is_of_router(&self) -> bool {
        self.exposure.router.is_some()
    }

    pub fn is_of_tls_router(&self) -> bool {
        self.exposure
            .router
            .as_ref()
            .is_some_and(|router| router.is_tls)
    }

    /// The claims whose settings count. One that is leaving has a say until another has its path.
    pub fn deciding(claims: &[Self]) -> Vec<Self> {
        let staying = claims.iter().filter(|claim| !claim.workload.is_leaving());
        let taken: BTreeSet<_> = staying.map(Self::place).collect();
        let is_replaced =
            |claim: &Self| claim.workload.is_leaving() && taken.contains(&claim.place());
        claims
            .iter()
            .filter(|claim| !is_replaced(claim))
            .copied()
            .collect()
    }

    /// For access settings, the greatest value that any deciding container states.
    pub fn strictest<T: Ord + Copy>(
        claims: &'a [Self],
        setting: &str,
        stated: impl Fn(&ContainerConfig) -> Option<T>,
        diagnostics: &mut Vec<Diagnostic>,
    ) -> Option<T> {
        let values = || {
            Self::deciding(claims)
                .into_iter()
                .filter_map(|claim| Some((stated(&claim.workload.config)?, claim.name())))
        };
        let (strictest, winner) = values().max()?;
        let host = claims[0].exposure.host.pattern.to_string();
        for (_, loser) in values().filter(|(value, _)| *value != strictest) {
            diagnostics.push(conflict(&host, setting, winner, loser));
        }
        Some(strictest)
    }
}

/// Reports that two containers set different values.
pub fn conflict(place: &str, setting: &str, winner: &str, loser: &str) -> Diagnostic {
    Diagnostic::warning(
        loser,
        format!("{setting} for {place} differs from that of {winner}, whose value is used"),
        "give both containers the same value",
    )
}
