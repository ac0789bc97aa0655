//! Certificates on a paused clock, in a real folder. The CA, DNS and the provider are scripted.

mod ca;
mod dns01;
mod model;
mod on_demand;
mod orders;
mod proxy;
mod rate_limits;
mod renewal;
mod served;
mod takeover;
mod world;

use std::time::Duration;

use crate::acme::commands::Action;
use crate::model::{Authority, CertificateName, CertificateSpec, HostName};

const MINUTE: Duration = Duration::from_secs(60);
const HOUR: Duration = Duration::from_secs(3600);
const DAY: Duration = Duration::from_secs(86_400);
const FORCE: Action = Action::Renew {
    force: true,
    dry_run: false,
};

pub fn spec(names: &[&str]) -> CertificateSpec {
    CertificateSpec {
        names: names
            .iter()
            .map(|name| CertificateName {
                host: HostName::new(name).unwrap(),
                wildcard: false,
            })
            .collect(),
        links: names.iter().map(|name| (*name).to_owned()).collect(),
        authority: Authority::Local,
        email: None,
        key_type: None,
        restart: Default::default(),
        covered_by: None,
        options: Default::default(),
    }
}
