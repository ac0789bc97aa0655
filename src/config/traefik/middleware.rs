//! The middlewares that a router may have.

use std::ops::RangeInclusive;
use std::time::Duration;

use http::{HeaderName, StatusCode};
use ipnet::IpNet;

use super::authentication::{BasicAuth, ForwardAuth};
use super::headers::Headers;
use super::options::{Flaw, Options, Report};
use super::reference::{Provider, Reference};
use crate::config::values::numbers::Port;
use crate::model::{Encoding, NextUpstream, PathEdit, Pattern, UrlChange};

#[derive(Debug, Clone, PartialEq)]
pub enum Middleware {
    Redirect {
        change: UrlChange,
        is_permanent: bool,
    },
    EditPath(PathEdit),
    Headers(Box<Headers>),
    BasicAuth(BasicAuth),
    ForwardAuth(ForwardAuth),
    AllowList(AllowList),
    Compress(Compress),
    RateLimit {
        interval: Duration,
        burst: u32,
        source: Source,
    },
    InFlight {
        max: u32,
        source: Source,
    },
    Buffering {
        max_request: Option<u64>,
    },
    /// Unless it names more than a failed connection, which is always tried again, it is `None`.
    Retry(Option<(NextUpstream, u32)>),
    Errors(Errors),
    Chain(Vec<Reference>),
}

#[derive(Debug, Clone, PartialEq)]
pub struct AllowList {
    pub networks: Vec<IpNet>,
    pub status: StatusCode,
    /// It is meant for the address in `X-Forwarded-For`.
    pub expects_balancer: bool,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Compress {
    pub encodings: Vec<Encoding>,
    pub min_length: u64,
    pub included_types: Vec<String>,
    pub excluded_types: Vec<String>,
}

/// Whose requests count together.
#[derive(Debug, Clone, PartialEq)]
pub enum Source {
    Client,
    Host,
    Header(HeaderName),
}

#[derive(Debug, Clone, PartialEq)]
pub struct Errors {
    /// Each with the status that its page is sent with.
    pub statuses: Vec<(StatusCode, StatusCode)>,
    pub service: Reference,
    /// With `{status}` and `{url}`.
    pub query: String,
}

impl Middleware {
    /// `definition` has the middleware's name.
    pub fn read(
        definition: &mut Options,
        own: &Provider,
        report: &mut Report,
    ) -> Result<Self, Flaw> {
        let label = definition.label.clone();
        let mut kinds = definition.entries();
        let middleware = match kinds.as_mut_slice() {
            [options] => Self::of_kind(options, own, report),
            _ => Err(Flaw::new(
                format!("{label} is not of exactly one kind"),
                "give each kind a middleware of its own, and name them all in the router",
            )),
        };
        let unread = definition.finish();
        middleware.and_then(|middleware| unread.map(|()| middleware))
    }

    /// Whether it may keep somebody out.
    pub fn is_guard(&self) -> bool {
        matches!(
            self,
            Self::BasicAuth(_) | Self::ForwardAuth(_) | Self::AllowList(_)
        )
    }

    fn of_kind(options: &mut Options, own: &Provider, report: &mut Report) -> Result<Self, Flaw> {
        // As in `compress=true`.
        if options
            .take()
            .is_some_and(|switch| switch.eq_ignore_ascii_case("false"))
        {
            let cause = format!("{} is false", options.label);
            return Err(Flaw::new(cause, "take the middleware out of the router"));
        }
        Ok(match options.name.to_ascii_lowercase().as_str() {
            "redirectscheme" => {
                let scheme = options.required("scheme")?.to_ascii_lowercase();
                let port = options.get::<Port>("port")?.map(|port| port.0);
                redirect(options, UrlChange::Scheme(scheme, port))?
            }
            "redirectregex" => {
                let (pattern, replacement) = replacement(options)?;
                redirect(options, UrlChange::ReplaceMatches(pattern, replacement))?
            }
            "stripprefix" => Self::EditPath(PathEdit::StripPrefix {
                prefixes: at_least_one(options, "prefixes")?,
                forces_slash: options.flag("forceslash")?,
            }),
            "stripprefixregex" => {
                let sources = at_least_one(options, "regex")?;
                let patterns = sources
                    .iter()
                    .map(|source| options.pattern("regex", source));
                Self::EditPath(PathEdit::StripMatch(patterns.collect::<Result<_, _>>()?))
            }
            "addprefix" => Self::EditPath(PathEdit::AddPrefix(options.required("prefix")?)),
            "replacepath" => Self::EditPath(PathEdit::Replace(options.required("path")?)),
            "replacepathregex" => {
                let (pattern, replacement) = replacement(options)?;
                Self::EditPath(PathEdit::ReplaceMatches(pattern, replacement))
            }
            "headers" => Self::Headers(Headers::read(options, report)?.into()),
            "basicauth" => Self::BasicAuth(BasicAuth::read(options, report)?),
            "forwardauth" => Self::ForwardAuth(ForwardAuth::read(options)?),
            "ipallowlist" | "ipwhitelist" => Self::AllowList(AllowList::read(options)?),
            "compress" => Self::Compress(Compress::read(options, report)?),
            "ratelimit" => rate_limit(options)?,
            "inflightreq" => Self::InFlight {
                max: options
                    .number("amount")?
                    .ok_or_else(|| options.missing("amount"))?,
                source: source(options, Source::Host)?,
            },
            "buffering" => buffering(options, report)?,
            "retry" => retry(options)?,
            "errors" => Self::Errors(Errors::read(options, own)?),
            "chain" => Self::Chain(Reference::list(options, "middlewares", own)),
            _ => {
                let cause = format!("Gangplank has no middleware like {}", options.label);
                let fix = "take it out of the router; docs/traefik.md lists those that there are";
                return Err(Flaw::new(cause, fix));
            }
        })
    }
}

fn redirect(options: &mut Options, change: UrlChange) -> Result<Middleware, Flaw> {
    Ok(Middleware::Redirect {
        change,
        is_permanent: options.flag("permanent")?,
    })
}

fn replacement(options: &mut Options) -> Result<(Pattern, String), Flaw> {
    let source = options.required("regex")?;
    let pattern = options.pattern("regex", source.trim())?;
    Ok((
        pattern,
        options
            .text("replacement")
            .unwrap_or_default()
            .trim()
            .into(),
    ))
}

fn at_least_one(options: &mut Options, name: &str) -> Result<Vec<String>, Flaw> {
    let items = options.list(name);
    if items.is_empty() {
        return Err(options.missing(name));
    }
    Ok(items)
}

impl AllowList {
    fn read(options: &mut Options) -> Result<Self, Flaw> {
        let networks = options.list_of("sourcerange")?;
        if networks.is_empty() {
            return Err(options.missing("sourcerange"));
        }
        let depth = options.number::<i32>("ipstrategy.depth")?.unwrap_or(0);
        let excluded = options.list("ipstrategy.excludedips");
        options.at("ipstrategy").take();
        let status = options.number::<StatusCode>("rejectstatuscode")?;
        Ok(Self {
            networks,
            status: status.unwrap_or(StatusCode::FORBIDDEN),
            expects_balancer: depth > 0 || !excluded.is_empty(),
        })
    }
}

impl Compress {
    fn read(options: &mut Options, report: &mut Report) -> Result<Self, Flaw> {
        let mut encodings = Vec::new();
        for name in options.list("encodings") {
            let known = Encoding::ALL
                .into_iter()
                .find(|encoding| encoding.name() == name);
            let unknown = || options.invalid("encodings", &name, "expected gzip, br or zstd");
            encodings.push(known.ok_or_else(unknown)?);
        }
        if encodings.is_empty() {
            encodings = vec![Encoding::Gzip, Encoding::Brotli, Encoding::Zstd];
        }
        let fix = "remove it: a client gets only an encoding that it has asked for";
        report.without_effect(options.at("defaultencoding"), fix);
        let mut types = |name| {
            options
                .list(name)
                .iter()
                .map(|kind| kind.to_ascii_lowercase())
                .collect()
        };
        Ok(Self {
            encodings,
            included_types: types("includedcontenttypes"),
            excluded_types: types("excludedcontenttypes"),
            min_length: options.number("minresponsebodybytes")?.unwrap_or(1024),
        })
    }
}

fn rate_limit(options: &mut Options) -> Result<Middleware, Flaw> {
    let average = options.number::<u32>("average")?.unwrap_or(0);
    let period = options
        .get::<Duration>("period")?
        .filter(|period| !period.is_zero());
    let burst = options.number::<u32>("burst")?.unwrap_or(1).max(1);
    let source = source(options, Source::Client)?;
    Ok(
        match period
            .unwrap_or(Duration::from_secs(1))
            .checked_div(average)
        {
            Some(interval) => Middleware::RateLimit {
                interval,
                burst,
                source,
            },
            None => Middleware::Chain(Vec::new()),
        },
    )
}

fn source(options: &mut Options, usual: Source) -> Result<Source, Flaw> {
    let criterion = options.section("sourcecriterion");
    let is_by_address = !criterion.section("ipstrategy").is_empty();
    // `GANGPLANK_TRUSTED_PROXIES` decides whose request it is.
    criterion.section("ipstrategy").skip();
    let is_by_host = criterion.flag("requesthost")?;
    let option = "requestheadername";
    Ok(match criterion.text(option) {
        Some(name) => {
            let invalid = |_| criterion.invalid(option, &name, "expected a header's name");
            Source::Header(name.parse().map_err(invalid)?)
        }
        None if is_by_host => Source::Host,
        None if is_by_address => Source::Client,
        None => usual,
    })
}

fn buffering(options: &mut Options, report: &mut Report) -> Result<Middleware, Flaw> {
    // The spool has its own bounds on memory.
    options.skip_each(&["memrequestbodybytes", "memresponsebodybytes"]);
    let fix = "remove it: a request whose connection fails is always tried again";
    report.without_effect(options.at("retryexpression"), fix);
    let limit = "maxresponsebodybytes";
    if options.number::<u64>(limit)?.is_some_and(|size| size > 0) {
        let problem = format!("{} has no effect", options.at(limit).label);
        report.warn(problem, "remove it: a response may have any size");
    }
    let max_request = options
        .number("maxrequestbodybytes")?
        .filter(|size| *size > 0);
    Ok(Middleware::Buffering { max_request })
}

fn retry(options: &mut Options) -> Result<Middleware, Flaw> {
    let attempts = options
        .number("attempts")?
        .ok_or_else(|| options.missing("attempts"))?;
    options.skip_each(&["initialinterval", "timeout", "maxrequestbodybytes"]);
    let on_failure = !options.flag("disableretryonnetworkerror")?;
    let conditions = NextUpstream {
        error: on_failure,
        timeout: on_failure,
        invalid_header: false,
        non_idempotent: options.flag("retrynonidempotentmethod")?,
        statuses: statuses(options, "status")?,
    };
    let is_usual = on_failure && conditions.statuses.is_empty();
    Ok(Middleware::Retry(
        (!is_usual).then_some((conditions, attempts)),
    ))
}

impl Errors {
    fn read(options: &mut Options, own: &Provider) -> Result<Self, Flaw> {
        let mut rewrites = Vec::new();
        for (from, to) in options.pairs("statusrewrites") {
            let rewrite = status_range(&from).zip(to.parse::<StatusCode>().ok());
            let invalid =
                || options.invalid("statusrewrites", &to, "expected statuses such as 401");
            rewrites.push(rewrite.ok_or_else(invalid)?);
        }
        let with_rewrite = |status: StatusCode| {
            let rewrite = rewrites
                .iter()
                .find(|(range, _)| range.contains(&status.as_u16()));
            (status, rewrite.map_or(status, |(_, to)| *to))
        };
        let query = options.text("query").unwrap_or_default();
        if query.contains("{originalStatus}") && !rewrites.is_empty() {
            return Err(options.invalid("query", &query, "use {status} beside statusrewrites"));
        }
        Ok(Self {
            statuses: statuses(options, "status")?
                .into_iter()
                .map(with_rewrite)
                .collect(),
            service: Reference::parse(&options.required("service")?, own),
            query: query.replace("{originalStatus}", "{status}"),
        })
    }
}

fn statuses(options: &mut Options, name: &str) -> Result<Vec<StatusCode>, Flaw> {
    let mut statuses = std::collections::BTreeSet::new();
    for text in options.list(name) {
        let invalid = || options.invalid(name, &text, "expected statuses such as 404 or 500-599");
        let range = status_range(&text).ok_or_else(invalid)?;
        statuses.extend(range.filter_map(|status| StatusCode::from_u16(status).ok()));
    }
    Ok(statuses.into_iter().collect())
}

fn status_range(text: &str) -> Option<RangeInclusive<u16>> {
    let (first, last) = text.split_once('-').unwrap_or((text, text));
    let parse = |status: &str| Some(status.trim().parse::<StatusCode>().ok()?.as_u16());
    Some(parse(first)?..=parse(last)?)
}
