//! The guards that stay on a site after their containers have gone.

use std::sync::Arc;

use super::files::SiteFiles;
use crate::model::GuardedPath;
use crate::routing::build::access::{PathAccess, RemovedPath};
use crate::routing::build::inputs::Inputs;
use crate::routing::build::service::combine::Service;
use crate::routing::build::tls;

pub struct RetainedGuards {
    pub removed: Vec<RemovedPath>,
    has_client_ca: bool,
}

impl RetainedGuards {
    /// A guard stays while something is served in its scope, and no container has taken over its
    /// path.
    pub fn new(inputs: &Inputs, files: &SiteFiles, services: &[Service]) -> Self {
        let paths = || services.iter().map(|service| &service.path);
        let serves_any_path = inputs.config.default_root.is_none();
        // A router for one part of a host is no successor to the container that had all of it.
        let successors = |record: &GuardedPath| {
            let is_of_routers = record.is_of_routers;
            let alike = services
                .iter()
                .filter(move |one| is_of_routers || !one.is_of_routers);
            alike.map(|service| &service.path)
        };
        let must_stay = |RemovedPath { path, record, .. }: &RemovedPath| {
            let is_served = serves_any_path
                || files.has_snippet_in(path)
                || paths().any(|other| other.overlaps(path));
            is_served && !successors(record).any(|other| other.is_same_as(path))
        };
        let records = inputs.guarded.get(&files.host.pattern.to_string());
        let unclaimed = records
            .into_iter()
            .flatten()
            .filter(|record| successors(record).all(|path| path.written != record.path));
        let removed = unclaimed
            .filter_map(|record| RemovedPath::from_record(record, &inputs.config.guards))
            .filter(must_stay);
        Self {
            removed: removed.collect(),
            has_client_ca: tls::client_ca(inputs, files.names).is_some(),
        }
    }

    pub fn at_root(&self) -> Option<&PathAccess> {
        let root = self.removed.iter().find(|removed| removed.path.is_root())?;
        Some(&root.access)
    }

    pub fn demands_certificate(&self, removed: &RemovedPath) -> bool {
        removed.record.demands_certificate && removed.access.demands_certificate(self.has_client_ca)
    }

    pub fn any_demands_certificate(&self) -> bool {
        self.removed
            .iter()
            .any(|removed| self.demands_certificate(removed))
    }

    /// Whether a container above has the same guard, so that nobody need be told that this one
    /// stays.
    pub fn is_repeated(
        &self,
        removed: &RemovedPath,
        files: &SiteFiles,
        services: &[Service],
    ) -> bool {
        let RemovedPath { path, access, .. } = removed;
        let has_own_files = files.has_own_password(path) || files.override_file(path).is_some();
        let has_same_location_file = |service: &Service| {
            files.location_file(path).is_none_or(|file| {
                let other = files.location_file(&service.path);
                other.is_some_and(|other| Arc::ptr_eq(file, other))
            })
        };
        let repeats_guard = |service: &Service| {
            service.path.contains(path)
                && service.access.own == access.own
                && service.access.internal >= access.internal
                && (service.access.defaults == access.defaults
                    || access.defaults == Default::default())
                && (service.access.demands_certificate(self.has_client_ca)
                    || !self.demands_certificate(removed))
                && files.override_file(&service.path).is_none()
                && has_same_location_file(service)
        };
        !has_own_files && services.iter().any(repeats_guard)
    }
}
