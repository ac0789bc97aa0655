//! One ban, as it is listed and explained.

use std::fmt;
use std::net::IpAddr;

use ipnet::IpNet;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Source {
    Manual,
    Automatic,
    CrowdSec,
}

impl Source {
    pub const ALL: [Self; 3] = [Self::Manual, Self::Automatic, Self::CrowdSec];

    pub fn name(self) -> &'static str {
        match self {
            Self::Manual => "manual",
            Self::Automatic => "automatic",
            Self::CrowdSec => "crowdsec",
        }
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Ban {
    pub range: IpNet,
    pub source: Source,
    /// `None` lasts until it is lifted.
    pub until: Option<Timestamp>,
    /// Only an automatic ban has one.
    pub reason: Option<String>,
}

impl Ban {
    pub fn clients(&self) -> String {
        spell(self.range)
    }

    /// Follows the word "until".
    pub fn end_at(until: Option<Timestamp>) -> String {
        match until {
            Some(until) => until.strftime("%Y-%m-%d %H:%M:%S UTC").to_string(),
            None => "further notice".into(),
        }
    }
}

impl fmt::Display for Ban {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let how = match self.source {
            Source::Manual => "by command",
            Source::Automatic => "automatically",
            Source::CrowdSec => "by CrowdSec",
        };
        let end = Self::end_at(self.until);
        write!(f, "{} is banned {how} until {end}", self.clients())?;
        match &self.reason {
            Some(reason) => write!(f, ", for {reason}"),
            None => Ok(()),
        }
    }
}

/// A single address is written without its prefix length.
pub fn spell(range: IpNet) -> String {
    if range.prefix_len() == range.max_prefix_len() {
        range.addr().to_string()
    } else {
        range.to_string()
    }
}

pub fn overlap(one: &IpNet, other: &IpNet) -> bool {
    one.contains(other) || other.contains(one)
}

#[derive(Debug, thiserror::Error)]
#[error("expected an address, or a range such as 198.51.100.0/24")]
pub struct InvalidRange;

/// In the form in which clients are compared with it: without host bits, and IPv4 as IPv4.
pub fn parse_range(text: &str) -> Result<IpNet, InvalidRange> {
    const MAPPED_PREFIX: u8 = 96;
    let text = text.trim().replace(['[', ']'], "");
    let single = || text.parse::<IpAddr>().map(IpNet::from);
    let range = text
        .parse()
        .or_else(|_| single())
        .map_err(|_| InvalidRange)?;
    let range: IpNet = range.trunc();
    match range.addr().to_canonical() {
        address if address == range.addr() => Ok(range),
        mapped => IpNet::new(mapped, range.prefix_len() - MAPPED_PREFIX).map_err(|_| InvalidRange),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_range_has_one_form() {
        for (typed, normal) in [
            ("192.0.2.7", "192.0.2.7"),
            ("192.0.2.7/24", "192.0.2.0/24"),
            ("::ffff:192.0.2.7", "192.0.2.7"),
            ("::ffff:192.0.2.7/120", "192.0.2.0/24"),
            ("::ffff:192.0.2.7/64", "::/64"),
            ("[2001:DB8::1]", "2001:db8::1"),
        ] {
            assert_eq!(spell(parse_range(typed).unwrap()), normal);
        }
        for mistake in ["", "a.test", "192.0.2", "192.0.2.7/33", "192.0.2.7:80"] {
            assert!(parse_range(mistake).is_err(), "{mistake}");
        }
    }
}
