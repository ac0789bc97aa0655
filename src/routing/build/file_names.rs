//! Which of the mounted files belong to a host and path.

use std::collections::HashMap;

use super::claim::Claim;
use crate::model::{HostPattern, PathRule, SiteName, sha1_hex};

/// The spellings of a host that a file may be named by: each container's own, then the normal one.
pub struct FileNames(Vec<String>);

impl FileNames {
    pub fn of(claims: &[Claim]) -> Self {
        let SiteName { pattern, written } = &claims[0].exposure.host;
        if matches!(pattern, HostPattern::Regex(_)) && !written.starts_with("*.") {
            return Self(vec![sha1_hex(written)]);
        }
        let mut names: Vec<_> = claims
            .iter()
            .map(|claim| claim.exposure.host.written.clone())
            .chain([pattern.to_string()])
            .collect();
        names.dedup();
        Self(names)
    }

    pub fn first(&self) -> &str {
        &self.0[0]
    }

    /// `H` and a suffix.
    pub fn for_host<'a, T>(&self, files: &'a HashMap<String, T>, suffix: &str) -> Option<&'a T> {
        self.0
            .iter()
            .filter(|_| !files.is_empty())
            .find_map(|name| files.get(&format!("{name}{suffix}")))
    }

    /// `H_P` and a suffix.
    pub fn for_path<'a, T>(
        &self,
        files: &'a HashMap<String, T>,
        path: &PathRule,
        suffix: &str,
    ) -> Option<&'a T> {
        if files.is_empty() {
            None
        } else {
            self.for_host(files, &format!("_{}{suffix}", sha1_hex(&path.written)))
        }
    }
}
