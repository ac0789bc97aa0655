//! `client_max_body_size`, `limit_req`, `limit_conn` and their zones.

use super::table::{Handled, Outcome, one, status};
use crate::config::nginx::compiler::{Compiler, Level};
use crate::config::nginx::names::Names;
use crate::config::values::access::parse_rate;
use crate::config::values::numbers::Size;
use crate::config::values::value::{Invalid, OrInvalid, Value};
use crate::model::Inheritable::Set;
use crate::model::{ConnectionLimit, LimitLayer, RateLimit, RateZone};

pub fn apply(
    compiler: &mut Compiler,
    name: &str,
    arguments: &[&str],
    level: Level,
    rules: &mut LimitLayer,
) -> Outcome {
    match (name, arguments) {
        ("client_max_body_size", _) => {
            rules.max_body_size =
                Set(Some(Size::parse(one(arguments)?)?.0).filter(|size| *size > 0))
        }
        ("limit_req_zone", [key, options @ ..]) if level == Level::Http => {
            let name = zone_name(options)?;
            compiler.names.zones.insert(name.clone());
            let interval = parse_rate(option(options, "rate=")?).or_invalid()?.interval;
            rules.rate_zones.push(RateZone {
                name,
                key: compiler.template(key)?,
                interval,
                status: None,
            });
        }
        ("limit_req", _) => rules.rate_limits.push(rate_limit(compiler, arguments)?),
        ("limit_req_status", _) => rules.rate_status = Set(Some(status(one(arguments)?)?)),
        ("limit_conn_zone", [key, options @ ..]) if level == Level::Http => {
            let name = zone_name(options)?;
            compiler.names.connection_zones.insert(name.clone());
            rules.connection_zones.push((name, compiler.template(key)?));
        }
        ("limit_conn", _) => {
            let [zone, max] = arguments else {
                return Err(Invalid::because("give a zone and a number"));
            };
            require_zone(compiler, name, zone, |known| {
                known.connection_zones.contains(*zone)
            })?;
            let max = max.parse().ok().filter(|max| *max > 0).or_invalid()?;
            rules.connection_limits.push(ConnectionLimit {
                zone: (*zone).into(),
                max,
            });
        }
        ("limit_conn_status", _) => {
            rules.connection_limit_status = Set(Some(status(one(arguments)?)?))
        }
        _ => return Ok(Handled::No),
    }
    Ok(Handled::Yes)
}

fn option<'a>(options: &[&'a str], name: &str) -> Result<&'a str, Invalid> {
    options
        .iter()
        .find_map(|option| option.strip_prefix(name))
        .or_invalid()
}

/// Its size is of no use to us.
fn zone_name(options: &[&str]) -> Result<String, Invalid> {
    Ok(option(options, "zone=")?
        .split(':')
        .next()
        .unwrap_or_default()
        .into())
}

fn require_zone(
    compiler: &Compiler,
    limit: &str,
    zone: &str,
    is_in: impl Fn(&Names) -> bool,
) -> Result<(), Invalid> {
    match compiler.snippets.known.is_none_or(is_in) {
        true => Ok(()),
        false => Err(Invalid::because(format!(
            "define the zone {zone:?} with {limit}_zone in conf.d"
        ))),
    }
}

fn rate_limit(compiler: &Compiler, arguments: &[&str]) -> Result<RateLimit, Invalid> {
    let mut limit = RateLimit {
        zone: String::new(),
        burst: 0,
        undelayed: 0,
    };
    for argument in arguments {
        match argument.split_once('=').unwrap_or((argument, "")) {
            ("zone", zone) => limit.zone = zone.into(),
            ("burst", number) => limit.burst = number.parse().ok().or_invalid()?,
            ("delay", number) => limit.undelayed = number.parse().ok().or_invalid()?,
            ("nodelay", "") => limit.undelayed = u32::MAX,
            _ => return Err(Invalid::default()),
        }
    }
    require_zone(compiler, "limit_req", &limit.zone, |known| {
        known.zones.contains(&limit.zone)
    })?;
    Ok(limit)
}
