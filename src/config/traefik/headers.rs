//! The `headers` middleware.

use http::HeaderValue;

use super::options::{Flaw, Options, Report};
use crate::model::{FieldName, HostName, Pattern};

/// Traefik 3 reads these and does nothing, as we do.
const WITHDRAWN: [&str; 5] = [
    "sslredirect",
    "ssltemporaryredirect",
    "sslhost",
    "sslforcehost",
    "featurepolicy",
];

/// An empty value removes the header.
pub type Fields = Vec<(FieldName, HeaderValue)>;

#[derive(Debug, Clone, PartialEq, Default)]
pub struct Headers {
    pub request: Fields,
    pub response: Fields,
    pub cors: Option<Cors>,
    /// Empty allows all.
    pub allowed_hosts: Vec<HostName>,
    /// The response headers that a refused host and a preflight do not get.
    pub security: Fields,
    pub hsts: Option<Hsts>,
}

#[derive(Debug, Clone, PartialEq, Default)]
pub struct Cors {
    /// One may be `*`.
    pub origins: Vec<String>,
    pub origin_patterns: Vec<Pattern>,
    pub for_preflights: Fields,
    pub for_responses: Fields,
    pub varies: bool,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Hsts {
    pub value: String,
    /// It is sent over plain HTTP too.
    pub is_forced: bool,
    /// A request with one of these counts as HTTPS.
    pub signs_of_https: Fields,
}

impl Headers {
    pub fn read(options: &mut Options, report: &mut Report) -> Result<Self, Flaw> {
        for name in WITHDRAWN {
            let fix =
                "remove it: Traefik 3 has dropped it too, for redirectscheme and permissionspolicy";
            report.without_effect(options.at(name), fix);
        }
        let mut headers = Self {
            request: fields(options, "customrequestheaders")?,
            response: fields(options, "customresponseheaders")?,
            cors: Cors::read(options)?,
            allowed_hosts: allowed_hosts(options)?,
            security: security(options)?,
            hsts: Hsts::read(options)?,
        };
        // It says where else the allowed host may be, and we look at the one that is routed by.
        options.at("hostsproxyheaders").skip();
        if options.flag("isdevelopment")? {
            headers.allowed_hosts.clear();
            headers.hsts = None;
        }
        Ok(headers)
    }
}

impl Cors {
    fn read(options: &mut Options) -> Result<Option<Self>, Flaw> {
        let credentials = options.flag("accesscontrolallowcredentials")?;
        let credentials = credentials.then(|| "true".to_owned());
        let max_age = options.number::<i64>("accesscontrolmaxage")?.unwrap_or(0);
        let mut joined = |name| Some(options.list(name).join(",")).filter(|list| !list.is_empty());
        let for_preflights = [
            ("Access-Control-Allow-Credentials", credentials.clone()),
            (
                "Access-Control-Allow-Headers",
                joined("accesscontrolallowheaders"),
            ),
            (
                "Access-Control-Allow-Methods",
                joined("accesscontrolallowmethods"),
            ),
        ];
        let for_responses = [
            ("Access-Control-Allow-Credentials", credentials),
            (
                "Access-Control-Expose-Headers",
                joined("accesscontrolexposeheaders"),
            ),
        ];
        let regexes = "accesscontrolalloworiginlistregex";
        let sources = options.list(regexes);
        let patterns = sources
            .iter()
            .map(|source| options.pattern(regexes, source));
        let mut cors = Self {
            origin_patterns: patterns.collect::<Result<_, _>>()?,
            origins: options.list("accesscontrolalloworiginlist"),
            for_preflights: stated(options, for_preflights)?,
            for_responses: stated(options, for_responses)?,
            varies: options.flag("addvaryheader")?,
        };
        if cors == Self::default() && max_age == 0 {
            return Ok(None);
        }
        let name = FieldName::from_static("Access-Control-Max-Age");
        cors.for_preflights.push((name, max_age.into()));
        Ok(Some(cors))
    }
}

impl Hsts {
    fn read(options: &mut Options) -> Result<Option<Self>, Flaw> {
        let seconds = options.number::<u64>("stsseconds")?.unwrap_or(0);
        let mut value = format!("max-age={seconds}");
        if options.flag("stsincludesubdomains")? {
            value += "; includeSubDomains";
        }
        if options.flag("stspreload")? {
            value += "; preload";
        }
        let hsts = Self {
            value,
            is_forced: options.flag("forcestsheader")?,
            signs_of_https: fields(options, "sslproxyheaders")?,
        };
        Ok((seconds > 0).then_some(hsts))
    }
}

fn security(options: &mut Options) -> Result<Fields, Flaw> {
    let mut when = |name, value: &str| Ok(options.flag(name)?.then(|| value.to_owned()));
    let frames = when("framedeny", "DENY")?;
    let sniffing = when("contenttypenosniff", "nosniff")?;
    let filter = when("browserxssfilter", "1; mode=block")?;
    let values = [
        (
            "X-Frame-Options",
            options.text("customframeoptionsvalue").or(frames),
        ),
        ("X-Content-Type-Options", sniffing),
        (
            "X-XSS-Protection",
            options.text("custombrowserxssvalue").or(filter),
        ),
        (
            "Content-Security-Policy",
            options.text("contentsecuritypolicy"),
        ),
        (
            "Content-Security-Policy-Report-Only",
            options.text("contentsecuritypolicyreportonly"),
        ),
        ("Public-Key-Pins", options.text("publickey")),
        ("Referrer-Policy", options.text("referrerpolicy")),
        ("Permissions-Policy", options.text("permissionspolicy")),
    ];
    stated(options, values)
}

fn allowed_hosts(options: &mut Options) -> Result<Vec<HostName>, Flaw> {
    let name = "allowedhosts";
    let written = options.list(name);
    let parse = |text: &String| {
        let host = text
            .rsplit_once(':')
            .map_or(text.as_str(), |(host, _)| host);
        HostName::new(host).map_err(|_| options.invalid(name, text, "expected a host name"))
    };
    written.iter().map(parse).collect()
}

/// Those that have a value.
fn stated<const N: usize>(
    options: &Options,
    values: [(&str, Option<String>); N],
) -> Result<Fields, Flaw> {
    let set = values
        .into_iter()
        .filter_map(|(name, value)| Some((name, value?)));
    set.map(|(name, value)| field(&options.label, name, &value))
        .collect()
}

pub fn fields(options: &mut Options, name: &str) -> Result<Fields, Flaw> {
    let pairs = options.pairs(name);
    let label = &options.at(name).label;
    pairs
        .iter()
        .map(|(name, value)| field(label, name, value))
        .collect()
}

/// A value may be a secret, so the message has only the name. Line breaks become spaces, as in Go.
fn field(label: &str, name: &str, value: &str) -> Result<(FieldName, HeaderValue), Flaw> {
    let value = value.replace(['\r', '\n'], " ");
    let value = HeaderValue::from_bytes(value.trim().as_bytes());
    FieldName::parse(name).zip(value.ok()).ok_or_else(|| {
        let cause = format!("{label} gives a header {name:?} that HTTP cannot carry");
        Flaw::new(
            cause,
            "remove spaces from its name, and control characters from its value",
        )
    })
}
