//! Paths whose containers have gone, and whose guards stay for whatever else is served there.

use std::sync::Arc;

use super::path::{ContainerAccess, PathAccess};
use crate::config::{Access, Guards, parse_path};
use crate::model::{Diagnostic, GuardedPath, HostPattern, PathRule};

pub struct RemovedPath {
    pub path: PathRule,
    pub access: PathAccess,
    pub record: Arc<GuardedPath>,
}

impl RemovedPath {
    pub fn from_record(record: &Arc<GuardedPath>, defaults: &Guards) -> Option<Self> {
        let parsed: Vec<_> = record
            .containers
            .iter()
            .map(|container| Access::parse(&container.settings))
            .collect();
        let containers = record.containers.iter().zip(&parsed);
        let containers = containers.map(|(container, access)| ContainerAccess {
            name: &container.name,
            declared: container.declared,
            access,
        });
        Some(Self {
            path: parse_path(&record.path)?,
            access: PathAccess::of(containers, defaults),
            record: record.clone(),
        })
    }

    pub fn report(&self, host: &HostPattern) -> Diagnostic {
        Diagnostic::warning(
            self.access.owner(),
            format!(
                "has gone, and its guard stays on {} of {host}, where something else is served",
                self.path.written
            ),
            format!("start a container for that path, or run \"gangplank unguard {host}\""),
        )
    }
}
