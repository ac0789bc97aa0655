//! Plans the routes, and knows when what an earlier plan has made still holds.

use std::sync::Arc;

use foldhash::HashMap;

use super::files::Files;
use crate::config::ProxyConfig;
use crate::discovery::Inventory;
use crate::login::Logins;
use crate::model::{GuardedPaths, Overrides, ProxyNetworks, RedirectUri};
use crate::routing::{self, Inputs, Plan, SiteCache, Workload};

#[derive(Default)]
pub struct Planner {
    pub workloads: Vec<Workload>,
    /// The one that the last plan was made for.
    pub redirect_uri: Option<RedirectUri>,
    sites: SiteCache,
    cache_key: SiteCacheKey,
}

/// What the cached sites were built from, besides their containers.
#[derive(Default, PartialEq)]
struct SiteCacheKey {
    files: Files,
    proxy_networks: ProxyNetworks,
    overrides: Overrides,
}

impl Planner {
    /// The next plan makes every site anew.
    pub fn reset(&mut self) {
        self.sites = SiteCache::default();
    }

    pub fn plan(
        &mut self,
        config: &ProxyConfig,
        inventory: Inventory,
        files: &Files,
        overrides: &Overrides,
        guarded: &GuardedPaths,
        logins: Option<&Logins>,
    ) -> Plan {
        let Inventory {
            containers,
            proxy_networks,
            ..
        } = inventory;
        let Files { catalog, mounted } = files;
        let mut parsed: HashMap<_, _> = self
            .workloads
            .drain(..)
            .map(|workload| (Arc::as_ptr(&workload.container), workload))
            .collect();
        self.workloads = containers
            .into_iter()
            .chain(mounted.declared.iter().cloned())
            .map(|container| {
                parsed
                    .remove(&Arc::as_ptr(&container))
                    .unwrap_or_else(|| Workload::under(config, container))
            })
            .collect();

        let cache_key = SiteCacheKey {
            files: files.clone(),
            proxy_networks,
            overrides: overrides.clone(),
        };
        if self.cache_key != cache_key {
            self.cache_key = cache_key;
            self.sites = SiteCache::default();
        }
        let inputs = Inputs {
            config,
            proxy_networks: &self.cache_key.proxy_networks,
            workloads: &self.workloads,
            mounted,
            overrides,
            guarded,
            has_certificate: &|stem| catalog.get(stem).is_some(),
        };
        let mut plan = routing::rebuild(&inputs, &mut self.sites);
        if let Some(logins) = logins {
            let known = logins.redirect_uri();
            self.redirect_uri = routing::add_redirect_uri(&inputs, known.as_ref(), &mut plan);
            self.redirect_uri
                .iter()
                .for_each(|uri| logins.choose_redirect_uri(uri));
        }
        plan
    }
}
