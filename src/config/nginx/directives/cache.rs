//! `proxy_cache` and the directives around it, also as `fastcgi_` and `uwsgi_`.

use std::time::Duration;

use http::StatusCode;
use http::header::RANGE;

use super::table::{Handled, Outcome, flag, one, time};
use crate::config::nginx::compiler::{Compiler, Level};
use crate::config::values::numbers::Size;
use crate::config::values::value::{Invalid, OrInvalid, Value};
use crate::model::{
    CacheChoice, CacheFamily, CachePolicy, CacheRules, CacheZone, ControlHeader, Part, StaleCase,
    Template, Validity, Variable,
};

/// What one key takes of nginx's `keys_zone`.
const BYTES_FOR_A_KEY: u64 = 128;
const USUAL_INACTIVE: Duration = Duration::from_secs(600);

/// `origin` is that of the block that the directive stands in.
pub fn apply(
    compiler: &mut Compiler,
    name: &str,
    words: &[&str],
    level: Level,
    origin: &str,
    rules: &mut CacheRules,
) -> Outcome {
    let Some((family, option)) = split_name(name) else {
        return Ok(Handled::No);
    };
    if level == Level::Location && matches!(option, "cache" | "cache_key") {
        rules.policy_mut(family).location = Some(origin.into());
    }
    match option {
        "cache_path" if level == Level::Http => rules.add_zone(cache_zone(compiler, words)?),
        "cache" => {
            let policy = rules.policy_mut(family);
            policy.choice = Some(cache_choice(compiler, name, words)?);
            policy.place = Some(compiler.current_place.clone());
        }
        _ => return cache_policy(compiler, option, words, rules.policy_mut(family)),
    }
    Ok(Handled::Yes)
}

/// The family of one of the cache's directives, and its name without the prefix.
fn split_name(name: &str) -> Option<(CacheFamily, &str)> {
    let (prefix, rest) = name.split_once('_')?;
    let family = match prefix {
        "proxy" => CacheFamily::Proxy,
        "fastcgi" => CacheFamily::Fastcgi,
        "uwsgi" => CacheFamily::Uwsgi,
        _ => return None,
    };
    (rest.starts_with("cache") || ["no_cache", "ignore_headers"].contains(&rest))
        .then_some((family, rest))
}

fn cache_zone(compiler: &mut Compiler, words: &[&str]) -> Result<CacheZone, Invalid> {
    let (folder, options) = words.split_first().or_invalid()?;
    let mut zone = CacheZone {
        name: String::new(),
        folder: Some(compiler.resolve(folder)),
        max_keys: 0,
        max_size: None,
        min_free: None,
        inactive: USUAL_INACTIVE,
    };
    for option in options {
        match option.split_once('=').or_invalid()? {
            ("keys_zone", value) => {
                let (name, size) = value.split_once(':').or_invalid()?;
                zone.name = name.into();
                zone.max_keys = (Size::parse(size)?.0 / BYTES_FOR_A_KEY)
                    .try_into()
                    .unwrap_or(usize::MAX);
            }
            ("max_size", size) => zone.max_size = Some(Size::parse(size)?.0),
            ("min_free", size) => zone.min_free = Some(Size::parse(size)?.0),
            ("inactive", value) => zone.inactive = time(&[value])?,
            // These tune nginx's own files and processes.
            ("levels" | "use_temp_path", _) => {}
            ("loader_files" | "loader_sleep" | "loader_threshold", _) => {}
            ("manager_files" | "manager_sleep" | "manager_threshold", _) => {}
            (name @ ("purger" | "purger_files" | "purger_sleep" | "purger_threshold"), _) => {
                let problem = format!("{name} is not supported and has no effect");
                let fix = "remove it, and use \"gangplank cache purge\"";
                compiler.warn(problem, fix);
            }
            (name, _) => return Err(Invalid::because(format!("it has no option {name}"))),
        }
    }
    if zone.name.is_empty() || zone.max_keys == 0 {
        return Err(Invalid::because(
            "give it a name and a size, as in keys_zone=pages:10m",
        ));
    }
    if !compiler.names.cache_zones.insert(zone.name.clone()) {
        let problem = format!(
            "the cache zone {:?} is defined twice, and the first is used",
            zone.name
        );
        compiler.warn(problem, "remove or rename one");
    }
    Ok(zone)
}

fn cache_choice(
    compiler: &mut Compiler,
    directive: &str,
    words: &[&str],
) -> Result<CacheChoice, Invalid> {
    let name = compiler.template(one(words)?)?;
    let is_known = |name| {
        compiler
            .snippets
            .known
            .is_none_or(|known| known.cache_zones.contains(name))
    };
    match name.as_text() {
        Some("off") => Ok(CacheChoice::Off),
        // nginx would not start. A cache guards nothing, so the site can serve without it.
        Some(name) if !is_known(name) => {
            let problem =
                format!("the cache zone {name:?} is not defined, so nothing is cached here");
            let fix = format!("define it with {directive}_path in conf.d");
            compiler.warn(problem, fix);
            Ok(CacheChoice::Off)
        }
        _ => Ok(CacheChoice::Zone(name)),
    }
}

fn cache_policy(
    compiler: &Compiler,
    name: &str,
    words: &[&str],
    policy: &mut CachePolicy,
) -> Outcome {
    let templates = || each::<Template>(words, |word| compiler.template(word));
    match name {
        "cache_key" => set_key(policy, compiler.template(one(words)?)?),
        "cache_valid" => policy.valid.extend(validities(words)?),
        "cache_bypass" => policy.bypass.extend(templates()?),
        "no_cache" => policy.no_cache.extend(templates()?),
        "cache_methods" => {
            let has_post = each(words, is_post)?.contains(&true);
            *policy.caches_post.get_or_insert(false) |= has_post;
        }
        "cache_min_uses" => policy.min_uses = Some(one(words)?.parse().ok().or_invalid()?),
        "cache_use_stale" => policy.use_stale.extend(each(words, stale_case)?),
        "cache_background_update" => policy.background_update = Some(flag(words)?),
        "cache_revalidate" => policy.revalidate = Some(flag(words)?),
        "cache_lock" => policy.lock = Some(flag(words)?),
        "cache_lock_age" => policy.lock_age = Some(time(words)?),
        "cache_lock_timeout" => policy.lock_timeout = Some(time(words)?),
        "cache_convert_head" => policy.convert_head = Some(flag(words)?),
        "cache_max_range_offset" => policy.max_range_offset = Some(Size::parse(one(words)?)?.0),
        "ignore_headers" => policy.ignored_headers.extend(each(words, control_header)?),
        _ => return Ok(Handled::No),
    }
    Ok(Handled::Yes)
}

/// Ranges are cut from one whole response. With the range in the key, each would fetch and store
/// its own copy.
fn set_key(policy: &mut CachePolicy, mut key: Template) {
    let range = Part::Variable(Variable::Header(RANGE));
    policy.is_keyed_by_range = Some(key.0.contains(&range));
    key.0.retain(|part| *part != range);
    policy.key = Some(key);
}

fn each<T>(words: &[&str], parse: impl Fn(&str) -> Result<T, Invalid>) -> Result<Vec<T>, Invalid> {
    if words.is_empty() {
        return Err(Invalid::because("give at least one value"));
    }
    words.iter().map(|word| parse(word)).collect()
}

fn validities(words: &[&str]) -> Result<Vec<Validity>, Invalid> {
    let (last, statuses) = words.split_last().or_invalid()?;
    let time = time(&[last])?;
    let statuses = if statuses.is_empty() {
        &["200", "301", "302"]
    } else {
        statuses
    };
    each(statuses, |status| match status {
        "any" => Ok(Validity { status: None, time }),
        code => Ok(Validity {
            status: Some(code.parse().ok().or_invalid()?),
            time,
        }),
    })
}

/// GET and HEAD are always cached.
fn is_post(method: &str) -> Result<bool, Invalid> {
    match method.to_ascii_uppercase().as_str() {
        "GET" | "HEAD" => Ok(false),
        "POST" => Ok(true),
        _ => Err(Invalid::because("the methods are GET, HEAD and POST")),
    }
}

fn stale_case(word: &str) -> Result<StaleCase, Invalid> {
    Ok(match word.to_ascii_lowercase().as_str() {
        "off" => StaleCase::Off,
        "error" | "invalid_header" => StaleCase::Error,
        "timeout" => StaleCase::Timeout,
        "updating" => StaleCase::Updating,
        "http_403" => StaleCase::Status(StatusCode::FORBIDDEN),
        "http_404" => StaleCase::Status(StatusCode::NOT_FOUND),
        "http_429" => StaleCase::Status(StatusCode::TOO_MANY_REQUESTS),
        "http_500" => StaleCase::Status(StatusCode::INTERNAL_SERVER_ERROR),
        "http_502" => StaleCase::Status(StatusCode::BAD_GATEWAY),
        "http_503" => StaleCase::Status(StatusCode::SERVICE_UNAVAILABLE),
        "http_504" => StaleCase::Status(StatusCode::GATEWAY_TIMEOUT),
        _ => {
            return Err(Invalid::because(format!(
                "{word} is not one of its cases, such as error or http_503"
            )));
        }
    })
}

fn control_header(word: &str) -> Result<ControlHeader, Invalid> {
    Ok(match word.to_ascii_lowercase().as_str() {
        "x-accel-buffering" => ControlHeader::AccelBuffering,
        "x-accel-charset" => ControlHeader::AccelCharset,
        "x-accel-expires" => ControlHeader::AccelExpires,
        "x-accel-limit-rate" => ControlHeader::AccelLimitRate,
        "x-accel-redirect" => ControlHeader::AccelRedirect,
        "cache-control" => ControlHeader::CacheControl,
        "expires" => ControlHeader::Expires,
        "set-cookie" => ControlHeader::SetCookie,
        "vary" => ControlHeader::Vary,
        _ => {
            return Err(Invalid::because(format!(
                "the proxy does not act on {word}; proxy_hide_header removes it"
            )));
        }
    })
}
