//! Which of our ports the name of an entry point stands for, and what holds for all routers on it.

use std::collections::BTreeMap;
use std::path::Path;

use super::document::parse_static;
use super::options::{Flaw, Options};
use super::reference::{Provider, Reference};
use super::tls::Tls;
use crate::config::values::value::words;

const SETTING: &str = "GANGPLANK_TRAEFIK_ENTRYPOINTS";

/// Without `-` and `_`.
const USUAL_HTTP: [&str; 9] = [
    "web",
    "http",
    "insecure",
    "unsecure",
    "webinsecure",
    "webunsecure",
    "webhttp",
    "httpweb",
    "web80",
];
const USUAL_HTTPS: [&str; 11] = [
    "websecure",
    "https",
    "secure",
    "websecured",
    "websec",
    "webhttps",
    "webssl",
    "webtls",
    "ssl",
    "tls",
    "web443",
];

#[derive(Debug, Clone, PartialEq, Default)]
pub struct EntryPoint {
    pub port: u16,
    pub is_udp: bool,
    /// The operator has given its options, so that no `tls` means none.
    pub is_described: bool,
    /// Routers that name no entry point are on such ones only.
    pub is_default: bool,
    /// For the routers that have none of their own.
    pub tls: Option<Tls>,
    /// Before each router's own.
    pub middlewares: Vec<Reference>,
    pub redirect: Option<Redirection>,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Redirection {
    pub scheme: String,
    pub port: u16,
    pub is_permanent: bool,
    pub priority: i64,
}

#[derive(Debug, Clone)]
pub struct EntryPoints {
    pub http_port: u16,
    pub https_port: u16,
    /// By their names in lower case.
    mapped: BTreeMap<String, EntryPoint>,
}

impl EntryPoints {
    pub fn usual(http_port: u16, https_port: u16) -> Self {
        Self {
            http_port,
            https_port,
            mapped: BTreeMap::new(),
        }
    }

    /// `text` is a list of `NAME=PORT`, or the YAML of Traefik's `entryPoints`.
    pub fn map(&mut self, text: &str) -> Result<(), Flaw> {
        if text
            .split(['=', '\n'])
            .next()
            .is_some_and(|start| start.contains(':'))
        {
            return self.describe(text);
        }
        for entry in words(text) {
            let (name, address) = entry.split_once('=').unwrap_or((entry, ""));
            let point = self.at(address).ok_or_else(|| {
                let fix = "expected entries such as public=https, ssh=2222 or dns=53/udp";
                Flaw::new(format!("it has {entry:?}"), fix)
            })?;
            self.mapped.insert(name.to_ascii_lowercase(), point);
        }
        Ok(())
    }

    fn describe(&mut self, text: &str) -> Result<(), Flaw> {
        let labels = parse_static(Path::new(SETTING), text, "");
        let labels = labels.map_err(|error| Flaw::new(format!("it {error}"), "correct it"))?;
        let mut all = Options::of(&labels);
        for options in all.entries() {
            let address = options.required("address")?;
            let invalid =
                || options.invalid("address", &address, "expected one such as :443 or :53/udp");
            let mut point = self.at(&address).ok_or_else(invalid)?;
            point.is_described = true;
            point.is_default = options.flag("asdefault")?;
            point.tls = options.if_on("http.tls")?.map(Tls::read);
            point.middlewares = Reference::list(options, "http.middlewares", &Provider::File);
            self.mapped.insert(options.name.to_ascii_lowercase(), point);
        }
        // A redirection may name one that comes after it.
        for options in all.entries() {
            let redirect = self.redirection(options.at("http.redirections.entrypoint"))?;
            let point = self.mapped.entry(options.name.to_ascii_lowercase());
            point.or_default().redirect = redirect;
        }
        all.finish()
    }

    fn redirection(&self, options: &mut Options) -> Result<Option<Redirection>, Flaw> {
        if options.is_empty() {
            return Ok(None);
        }
        let to = options.required("to")?;
        let target = self.find(&to).or_else(|| self.at(&to));
        let invalid =
            || options.invalid("to", &to, "expected an entry point, or a port such as :443");
        Ok(Some(Redirection {
            port: target.ok_or_else(invalid)?.port,
            scheme: options.text("scheme").unwrap_or_else(|| "https".into()),
            is_permanent: options.get("permanent")?.unwrap_or(true),
            priority: options.number("priority")?.unwrap_or(i64::MAX - 1),
        }))
    }

    /// An address of one interface only is refused, because we listen on all.
    fn at(&self, address: &str) -> Option<EntryPoint> {
        let address = address.to_ascii_lowercase();
        let (place, protocol) = address.split_once('/').unwrap_or((&address, "tcp"));
        let (host, port) = place.rsplit_once(':').unwrap_or(("", place));
        let port = match port {
            "http" => self.http_port,
            "https" => self.https_port,
            number => number.parse().ok().filter(|port| *port > 0)?,
        };
        let is_usable =
            ["", "0.0.0.0", "[::]"].contains(&host) && ["tcp", "udp"].contains(&protocol);
        is_usable.then(|| EntryPoint {
            port,
            is_udp: protocol == "udp",
            ..EntryPoint::default()
        })
    }

    pub fn find(&self, name: &str) -> Option<EntryPoint> {
        let name = name.to_ascii_lowercase();
        let bare = name.replace(['-', '_'], "");
        match self.mapped.get(&name) {
            Some(point) => Some(point.clone()),
            None if USUAL_HTTP.contains(&bare.as_str()) => Some(self.on_port(self.http_port)),
            None if USUAL_HTTPS.contains(&bare.as_str()) => Some(self.on_port(self.https_port)),
            None => None,
        }
    }

    /// Another name for a port is no way round what the operator has said of it.
    fn on_port(&self, port: u16) -> EntryPoint {
        let same = self
            .mapped
            .values()
            .find(|point| point.port == port && !point.is_udp);
        same.cloned().unwrap_or(EntryPoint {
            port,
            ..EntryPoint::default()
        })
    }

    /// For an HTTP router that names none.
    pub fn for_http(&self) -> Vec<EntryPoint> {
        let defaults = self
            .mapped
            .values()
            .filter(|point| point.is_default && !point.is_udp);
        let defaults: Vec<_> = defaults.cloned().collect();
        if defaults.is_empty() {
            return vec![self.on_port(self.http_port), self.on_port(self.https_port)];
        }
        defaults
    }

    /// Those that Traefik also has such a router on.
    pub fn beside_defaults(&self) -> Vec<EntryPoint> {
        if self.mapped.values().any(|point| point.is_default) {
            return Vec::new();
        }
        let mut points = self.for_streams(false);
        points.push(self.on_port(self.https_port));
        points
    }

    /// For a TCP or UDP router that names none.
    pub fn for_streams(&self, is_udp: bool) -> Vec<EntryPoint> {
        let points = self.mapped.values().filter(|point| point.is_udp == is_udp);
        points
            .filter(|point| is_udp || !self.is_web_port(point.port))
            .cloned()
            .collect()
    }

    pub fn is_web_port(&self, port: u16) -> bool {
        port == self.http_port || port == self.https_port
    }

    pub fn redirections(&self) -> impl Iterator<Item = (&str, u16, &Redirection)> {
        let points = self.mapped.iter();
        points
            .filter_map(|(name, point)| Some((name.as_str(), point.port, point.redirect.as_ref()?)))
    }

    /// Those that a router names, and what is wrong with the others.
    pub fn named(&self, names: &[String]) -> (Vec<EntryPoint>, Option<Flaw>) {
        let points = names.iter().filter_map(|name| self.find(name)).collect();
        let unknown = names.iter().find(|name| self.find(name).is_none());
        let flaw = unknown.map(|name| {
            let fix =
                format!("add {name}=http, {name}=https or {name}=PORT to {SETTING} on the proxy");
            Flaw::new(format!("the entry point {name} is not known"), fix)
        });
        (points, flaw)
    }
}
