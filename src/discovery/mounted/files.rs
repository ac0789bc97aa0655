//! Reads the operator's files whenever one has changed, and remembers their last good contents.

use std::net::IpAddr;

use super::scan::{LastGood, Options, Scan};
use super::unread;
use crate::config::ProxyConfig;
use crate::disk::TrackedReads;
use crate::model::Inheritable::Set;
use crate::model::MountedConfig;

pub struct MountedFiles {
    options: Options,
    reads: Option<TrackedReads>,
    last_good: LastGood,
}

impl MountedFiles {
    pub fn new(config: &ProxyConfig) -> Self {
        let options = Options {
            folders: config.folders.clone(),
            ignored_directives: config.ignored_directives.clone(),
            proxy_protocol: config.proxy_protocol,
            misses_ipv6: config.bind.iter().all(IpAddr::is_ipv4) && has_ipv6_network(),
            traefik: config.traefik.clone(),
        };
        Self {
            options,
            reads: None,
            last_good: LastGood::default(),
        }
    }

    /// `None` when nothing has changed.
    pub fn scan(&mut self) -> Option<MountedConfig> {
        if self.reads.as_mut().is_some_and(TrackedReads::are_current) {
            return None;
        }
        // A first pass only learns which variables and zones the snippets define.
        let mut first_pass = Scan::new(&self.options, &self.last_good, None);
        first_pass.snippets();
        let known = first_pass.names;

        let mut scan = Scan::new(&self.options, &self.last_good, Some(&known));
        scan.snippets();
        scan.passwords();
        scan.client_cas();
        scan.error_page();
        scan.declarations();
        scan.traefik();
        let Scan {
            mut reads,
            mut mounted,
            mut good,
            ..
        } = scan;
        let unread = unread::report(&self.options.folders, &mut reads);
        // Out of descriptors, every file looks unreadable. That is no reason to close every site.
        if reads.had_transient_error() && self.reads.is_some() {
            return None;
        }

        mounted.diagnostics.extend(unread);
        mounted.max_request_head = known.max_request_head;
        if known.reads_proxy_host.get() {
            mounted.global.layer.backend_request.reads_proxy_host = Set(true);
        }
        mounted.variables = known.variables;
        good.client_cas = mounted.client_cas.clone();
        self.reads = Some(reads);
        self.last_good = good;
        Some(mounted)
    }
}

/// Whether the kernel lists an address of ours that is neither loopback nor link-local.
fn has_ipv6_network() -> bool {
    const GLOBAL_SCOPE: &str = "00";
    let addresses = std::fs::read_to_string("/proc/net/if_inet6").unwrap_or_default();
    addresses
        .lines()
        .any(|line| line.split_whitespace().nth(3) == Some(GLOBAL_SCOPE))
}
