//! Finding a site by host name, in the order of nginx's `server_name`.

use std::sync::Arc;

use foldhash::HashMap;

use super::Undecided;
use crate::model::{HostPattern, Pattern, Site, leading_labels, parent_domains};

#[derive(Debug, Default)]
pub struct HostIndex {
    exact: HashMap<String, Arc<Site>>,
    below: HashMap<String, Arc<Site>>,
    prefixes: HashMap<String, Arc<Site>>,
    regexes: Vec<(Pattern, Arc<Site>)>,
}

impl HostIndex {
    pub fn insert(&mut self, site: &Arc<Site>) {
        match &site.pattern {
            HostPattern::Exact(name) => drop(self.exact.insert(name.to_string(), site.clone())),
            HostPattern::Below(name) => drop(self.below.insert(name.to_string(), site.clone())),
            HostPattern::Prefix(name) => drop(self.prefixes.insert(name.to_string(), site.clone())),
            HostPattern::Regex(regex) => self.regexes.push((regex.clone(), site.clone())),
            // `.a.com` yields to a site that names `a.com` or `*.a.com` itself.
            HostPattern::AtOrBelow(name) => {
                for index in [&mut self.exact, &mut self.below] {
                    index.entry(name.to_string()).or_insert_with(|| site.clone());
                }
            }
        }
    }

    /// The site that has this very pattern.
    pub fn holder(&self, pattern: &HostPattern) -> Option<&Arc<Site>> {
        match pattern {
            HostPattern::Exact(name) | HostPattern::AtOrBelow(name) => self.exact.get(name.as_str()),
            HostPattern::Below(name) => self.below.get(name.as_str()),
            HostPattern::Prefix(name) => self.prefixes.get(name.as_str()),
            HostPattern::Regex(regex) => self.regexes.iter().find(|(other, _)| other == regex).map(|(_, site)| site),
        }
        .filter(|site| site.pattern == *pattern)
    }

    /// The exact name; else the longest `*.` match; else the longest `.*` match; else the first regex.
    pub fn find(&self, host: &str) -> Result<Option<&Arc<Site>>, Undecided> {
        let named = (self.exact.get(host))
            .or_else(|| parent_domains(host).find_map(|parent| self.below.get(parent)))
            .or_else(|| leading_labels(host).find_map(|start| self.prefixes.get(start)));
        if named.is_some() {
            return Ok(named);
        }
        for (regex, site) in &self.regexes {
            if regex.matches(host).ok_or(Undecided)? {
                return Ok(Some(site));
            }
        }
        Ok(None)
    }
}
