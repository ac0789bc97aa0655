//! Values that say who may enter: networks, users and rates.

use std::sync::Arc;
use std::time::Duration;

use http::HeaderName;
use ipnet::IpNet;

use super::value::{Invalid, OrInvalid, Value, unquote, without_prefix, words};
use crate::config::syntax::htpasswd::parse_passwords;
use crate::model::{AddressList, AddressRule, Clients, Country, Network, Passwords};

/// `VIRTUAL_ALLOW` and `VIRTUAL_DENY`.
#[derive(Debug, Clone, PartialEq, Default)]
pub struct ClientList(Vec<Clients>);

impl ClientList {
    pub fn into_allow_list(self) -> AddressList {
        let has_all = |all: &str| {
            let mut ranges = self.0.iter().filter_map(Clients::range);
            ranges.any(|range| all.parse() == Ok(range))
        };
        if has_all("0.0.0.0/0") && has_all("::/0") {
            return [AddressRule::ALLOW_ALL].into();
        }
        let allowed = self.0.into_iter().map(|clients| AddressRule {
            allow: true,
            clients,
        });
        allowed.chain([AddressRule::DENY_ALL]).collect()
    }

    /// To refuse is the safe side, so here `private` has the gateway in it.
    pub fn into_deny_list(self) -> AddressList {
        let with_gateway = |range: IpNet| Clients::Network(range.into());
        let denied = self.0.into_iter().map(|clients| AddressRule {
            allow: false,
            clients: clients.range().map_or(clients, with_gateway),
        });
        denied.collect()
    }
}

impl Value for ClientList {
    const EXPECTED: &'static str = "addresses, networks and countries such as 10.0.0.0/8, country:DE, private, all or none, \
         separated by commas";

    fn parse(text: &str) -> Result<Self, Invalid> {
        let mut list = Vec::new();
        for word in words(text) {
            match without_prefix(unquote(word), "country:") {
                Some(code) => list.push(Clients::Country(parse_country(code)?)),
                None if Country::new(word).is_some() => {
                    let advice = format!("write each country in full, as in country:{word}");
                    return Err(Invalid::because(advice));
                }
                None => list.extend(Networks::parse(word)?.0.into_iter().map(Clients::Network)),
            }
        }
        Ok(Self(list))
    }
}

/// A code that no country has would deny nobody.
fn parse_country(code: &str) -> Result<Country, Invalid> {
    let country = Country::new(code).filter(|country| country.exists());
    country.ok_or_else(|| {
        Invalid::because(format!(
            "{code:?} is no country's code in ISO 3166; expected two letters, such as DE, or GB \
             for the United Kingdom"
        ))
    })
}

#[derive(Debug, Clone, PartialEq, Default)]
pub struct Networks(pub Vec<Network>);

impl Value for Networks {
    const EXPECTED: &'static str =
        "addresses, networks such as 10.0.0.0/8, private, all or none, separated by commas";

    fn parse(text: &str) -> Result<Self, Invalid> {
        let mut networks = Vec::new();
        for word in words(text) {
            let ranges = match word {
                "all" => "0.0.0.0/0 ::/0",
                "private" => "127.0.0.0/8 10.0.0.0/8 172.16.0.0/12 192.168.0.0/16 ::1 fc00::/7",
                "none" => "",
                range => unquote(range),
            };
            for range in words(ranges) {
                let range = IpNet::parse(range).map_err(|_| Invalid::default())?;
                networks.push(Network {
                    range,
                    omits_gateway: word == "private",
                });
            }
        }
        Ok(Self(networks))
    }
}

#[derive(Debug, Clone, PartialEq)]
pub struct Users(pub Arc<Passwords>);

impl Value for Users {
    const EXPECTED: &'static str = "NAME:HASH entries from \"htpasswd -nB\" with a cost of 17 or \
        less, separated by commas; in a Compose file write $$ for each $";
    const SECRET: bool = true;

    fn parse(text: &str) -> Result<Self, Invalid> {
        let (passwords, bad_lines) = parse_passwords(&text.replace(',', "\n"));
        (bad_lines.is_empty() && !passwords.0.is_empty())
            .then(|| Self(passwords.into()))
            .or_invalid()
    }
}

#[derive(Debug, Clone, PartialEq)]
pub struct HeaderNames(pub Vec<HeaderName>);

impl Value for HeaderNames {
    const EXPECTED: &'static str = "up to 100 header names separated by commas";

    fn parse(text: &str) -> Result<Self, Invalid> {
        (words(text).count() <= 100).then_some(()).or_invalid()?;
        words(text)
            .map(|name| name.parse().ok().or_invalid())
            .collect::<Result<_, _>>()
            .map(Self)
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Rate {
    pub interval: Duration,
    /// How many requests may come at once.
    pub at_once: u32,
}

/// `10r/s` or `10/s`. The whole count may come at once.
pub fn parse_rate(text: &str) -> Option<Rate> {
    let (count, unit) = text.split_once('/')?;
    let count = count
        .trim_end_matches('r')
        .parse()
        .ok()
        .filter(|count| *count > 0)?;
    let (_, seconds) = [("s", 1), ("m", 60), ("min", 60), ("h", 3600)]
        .into_iter()
        .find(|(name, _)| *name == unit)?;
    Some(Rate {
        interval: Duration::from_secs(seconds) / count,
        at_once: count,
    })
}

impl Value for Rate {
    const EXPECTED: &'static str = "a rate such as 10r/s or 100r/m, optionally with burst=N";

    fn parse(text: &str) -> Result<Self, Invalid> {
        let words: Vec<_> = words(text).collect();
        let rate = parse_rate(words.first().or_invalid()?).or_invalid()?;
        let at_once = match words[1..] {
            [] => Some(rate.at_once),
            [burst] => burst
                .strip_prefix("burst=")
                .and_then(|number| number.parse().ok())
                .filter(|number| *number > 0),
            _ => None,
        };
        Ok(Self {
            at_once: at_once.or_invalid()?,
            ..rate
        })
    }
}
