//! Logins, bans and countries in the status report.

use std::collections::BTreeMap;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::view::View;
use crate::bans::Source;

#[derive(Serialize, Deserialize)]
pub struct Login {
    pub issuer: String,
    pub provider_up: bool,
    pub redirect_uri: Option<String>,
    pub succeeded: u64,
    pub failed: u64,
}

#[derive(Serialize, Deserialize, Default)]
pub struct Bans {
    /// By source, for `manual` and those that are turned on.
    pub in_force: BTreeMap<String, usize>,
    /// Requests and connections, likewise.
    pub refused: BTreeMap<String, u64>,
    pub crowdsec_up: Option<bool>,
}

#[derive(Serialize, Deserialize)]
pub struct Countries {
    pub file: String,
    /// `None` while it cannot be used.
    pub made: Option<Timestamp>,
}

impl Login {
    pub fn of(view: &View) -> Option<Self> {
        let logins = view.proxy.access.logins.as_ref()?;
        Some(Self {
            issuer: logins.config.issuer.clone(),
            provider_up: logins.is_provider_up(),
            redirect_uri: logins.redirect_uri().map(String::from),
            succeeded: logins.outcomes.good.get(),
            failed: logins.outcomes.bad.get(),
        })
    }
}

impl Bans {
    pub fn of(view: &View) -> Self {
        let bans = &view.proxy.access.bans;
        let crowdsec_up = bans.is_crowdsec_up();
        let is_on = |source: &Source| match source {
            Source::Manual => true,
            Source::Automatic => bans.is_automatic(),
            Source::CrowdSec => crowdsec_up.is_some(),
        };
        let sources = || Source::ALL.into_iter().filter(is_on);
        Self {
            in_force: sources()
                .map(|source| (source.name().into(), bans.count(source)))
                .collect(),
            refused: sources()
                .map(|source| (source.name().into(), bans.refusals(source)))
                .collect(),
            crowdsec_up,
        }
    }
}

impl Countries {
    pub fn of(view: &View) -> Option<Self> {
        Some(Self {
            file: view.config.geoip.as_ref()?.display().to_string(),
            made: view.proxy.access.countries.made(),
        })
    }
}
