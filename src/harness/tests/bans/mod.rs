//! Bans by command, for offences and from CrowdSec, and rules about countries.

mod automatic;
pub mod countries;
mod crowdsec;
mod manual;

use std::time::Duration;

use crate::admin::ban;
use crate::bans::parse_range;
use crate::harness::backend::Backend;
use crate::harness::{Proxy, Setup, container};

/// Before an application that has everything but `/wp-*`, and wants a password at `/own/`. A test
/// names each request's client, as a balancer would.
fn behind_balancer(variables: &str) -> Setup {
    let (backend, _) = Backend::answering(|request| {
        let status = match request.target() {
            target if target.starts_with("/wp-") => 404,
            target if target.starts_with("/own/") => 401,
            _ => 200,
        };
        format!("HTTP/1.1 {status} -\r\nContent-Length: 0\r\n\r\n").into()
    });
    Setup::new()
        .variable("GANGPLANK_TRUSTED_PROXIES", "127.0.0.1")
        .container(container("app", backend.port, variables))
}

impl Proxy {
    #[track_caller]
    fn ask_as(&self, client: &str, target: &str, fields: &[&str]) -> u16 {
        let forwarded = format!("X-Forwarded-For: {client}");
        self.get_with(target, &[&[&*forwarded], fields].concat())
            .status()
    }

    #[track_caller]
    fn status_of(&self, client: &str) -> u16 {
        self.ask_as(client, "/", &[])
    }

    pub fn ban(&self, range: &str, seconds: Option<u64>) -> Result<String, String> {
        let ranges = vec![parse_range(range).unwrap()];
        let outcome = self.runtime.block_on(ban(&self.shared, ranges, seconds));
        outcome.map_err(|error| error.to_string())
    }

    pub fn unban(&self, range: &str) -> Result<String, String> {
        let ranges = vec![parse_range(range).unwrap()];
        let outcome = self.runtime.block_on(self.shared.access.bans.unban(ranges));
        outcome.map_err(|error| error.to_string())
    }

    fn pass(&self, seconds: u64) {
        self.pause_clock().advance(Duration::from_secs(seconds));
    }

    /// The next one has the same files, and what `setup` has besides.
    fn restart_as(self, setup: Setup) -> Self {
        let folder = self.stop().folder;
        Setup { folder, ..setup }.start()
    }
}
