//! The settings of automatic bans and of CrowdSec.

use std::time::Duration;

use http::HeaderValue;
use ipnet::IpNet;

use crate::config::settings::reader::{Reader, Refused};
use crate::config::settings::table as s;
use crate::config::site::access::Guards;
use crate::config::values::access::Networks;
use crate::config::values::value::{Value, words};
use crate::model::{AddressRule, Network};

#[derive(Debug, Clone, Default)]
pub struct BanConfig {
    pub automatic: Option<AutoBanConfig>,
    pub crowdsec: Option<CrowdSecConfig>,
    pub never: Vec<Network>,
    /// The networks in the proxy's `VIRTUAL_ALLOW`, whether or not any site goes by it.
    pub allowed: Vec<IpNet>,
}

#[derive(Debug, Clone, Copy)]
pub struct AutoBanConfig {
    pub offences: usize,
    pub first_ban: Duration,
}

#[derive(Debug, Clone)]
pub struct CrowdSecConfig {
    /// Without a final slash.
    pub url: String,
    /// It is marked as sensitive, and so is never printed.
    pub key: HeaderValue,
}

impl BanConfig {
    /// `guards` are the proxy's own.
    pub fn read(reader: &mut Reader, guards: &Guards) -> Self {
        let never = reader.strictly(&s::GANGPLANK_NEVER_BAN);
        let automatic = AutoBanConfig::read(reader);
        let crowdsec = CrowdSecConfig::read(reader);
        if automatic.is_none() && crowdsec.is_none() {
            let fix = "set GANGPLANK_AUTO_BAN or GANGPLANK_CROWDSEC_URL";
            reader.report_unused(&[&s::GANGPLANK_NEVER_BAN.info], fix);
        }
        if automatic.is_some() && never.is_err() {
            reader.refuse_non_fatally(
                "automatic bans are off, because they could hit those in GANGPLANK_NEVER_BAN"
                    .into(),
                "correct that setting",
            );
        }
        let allowed = guards
            .allow
            .iter()
            .flat_map(|list| AddressRule::allowed_ranges(list));
        Self {
            allowed: allowed.collect(),
            automatic: automatic.filter(|_| never.is_ok()),
            crowdsec,
            never: never.map_or_else(|Refused| readable_entries(reader), |never| never.0),
        }
    }
}

/// Of a `GANGPLANK_NEVER_BAN` with a mistake. They are still spared CrowdSec's bans.
fn readable_entries(reader: &Reader) -> Vec<Network> {
    let (_, text) = reader
        .text(&s::GANGPLANK_NEVER_BAN.info)
        .unwrap_or_default();
    let readable = words(text).filter_map(|word| Networks::parse(word).ok());
    readable.flat_map(|networks| networks.0).collect()
}

impl AutoBanConfig {
    fn read(reader: &mut Reader) -> Option<Self> {
        if !reader.or_default(&s::GANGPLANK_AUTO_BAN) {
            let unused = [
                &s::GANGPLANK_AUTO_BAN_AFTER.info,
                &s::GANGPLANK_AUTO_BAN_TIME.info,
            ];
            reader.report_unused(&unused, "set GANGPLANK_AUTO_BAN=true");
            return None;
        }
        let first_ban = reader.or_default(&s::GANGPLANK_AUTO_BAN_TIME);
        if first_ban.is_zero() {
            reader.refuse_non_fatally(
                "automatic bans are off, because GANGPLANK_AUTO_BAN_TIME is 0".into(),
                "expected a time such as 10m",
            );
            return None;
        }
        Some(Self {
            offences: reader.or_default(&s::GANGPLANK_AUTO_BAN_AFTER).0,
            first_ban,
        })
    }
}

impl CrowdSecConfig {
    fn read(reader: &mut Reader) -> Option<Self> {
        let Some(url) = reader.strictly(&s::GANGPLANK_CROWDSEC_URL).ok()? else {
            let unused = [&s::GANGPLANK_CROWDSEC_KEY.info];
            reader.report_unused(&unused, "set GANGPLANK_CROWDSEC_URL");
            return None;
        };
        let key = reader.strictly(&s::GANGPLANK_CROWDSEC_KEY).ok()?;
        let Some(mut key) = key.and_then(|key| HeaderValue::from_str(key.reveal()).ok()) else {
            reader.refuse_non_fatally(
                "GANGPLANK_CROWDSEC_URL needs a key in GANGPLANK_CROWDSEC_KEY".into(),
                "give it the output of \"cscli bouncers add gangplank -o raw\"",
            );
            return None;
        };
        key.set_sensitive(true);
        let url = url.0.trim_end_matches('/').trim_end_matches("/v1");
        Some(Self {
            url: url.into(),
            key,
        })
    }
}
