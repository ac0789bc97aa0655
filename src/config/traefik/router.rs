//! An HTTP router: its rule, the ports that it is on, and what it names.

use super::entry_points::{EntryPoint, EntryPoints};
use super::options::{Flaw, Options, Report};
use super::reference::{Provider, Reference};
use super::rule::{Rule, RuleError, Syntax};
use super::tls::Tls;
use crate::config::values::value::unquote;
use crate::model::RequestMatch;

#[derive(Debug, Clone, PartialEq)]
pub struct Router {
    /// In lower case.
    pub name: String,
    /// As written.
    pub rule: String,
    /// `None` for a rule that cannot be read.
    pub matcher: Option<RequestMatch>,
    pub priority: i64,
    pub ports: Vec<RouterPort>,
    /// Traefik has one that names no entry point on all. We open these only for others' sake.
    pub latent_ports: Vec<RouterPort>,
    pub middlewares: Vec<Reference>,
    /// The flaw is why the router is closed.
    pub service: Result<Reference, Flaw>,
}

#[derive(Debug, Clone, PartialEq)]
pub struct RouterPort {
    pub port: u16,
    pub tls: Option<Tls>,
    /// Nothing says that it has TLS, but that it names the entry point for HTTPS.
    pub is_tls_assumed: bool,
    /// Those of the entry point.
    pub middlewares: Vec<Reference>,
}

/// What a router has where it says nothing.
pub struct RouterDefaults<'a> {
    pub entry_points: &'a EntryPoints,
    pub provider: &'a Provider,
    /// `None` in a file.
    pub rule: Option<String>,
    pub service: Result<Reference, Flaw>,
}

impl Router {
    pub fn read(options: &mut Options, defaults: &RouterDefaults, report: &mut Report) -> Self {
        // As in `traefik.http.routers.app=true`.
        options.take();
        let written = options.text("rule").map(|rule| unquote(&rule).to_owned());
        let rule = written
            .or_else(|| defaults.rule.clone())
            .unwrap_or_default();
        let mut router = Self {
            name: options.name.to_ascii_lowercase(),
            matcher: None,
            priority: rule.len() as i64,
            rule,
            ports: Vec::new(),
            latent_ports: Vec::new(),
            middlewares: Reference::list(options, "middlewares", defaults.provider),
            service: match options.text("service") {
                Some(name) => Ok(Reference::parse(&name, defaults.provider)),
                None => defaults.service.clone(),
            },
        };
        let syntax = match options.text("rulesyntax").as_deref() {
            Some("v2") => Syntax::V2,
            Some("v3") => Syntax::V3,
            _ => Syntax::Either,
        };
        let parsed = Rule::of_http(&router.rule, syntax);
        router.matcher = matcher(&router.name, &router.rule, parsed, report);
        let tls = match options.if_on("tls") {
            Ok(tls) => tls.map(Tls::read),
            Err(flaw) => {
                router.close(flaw);
                Some(Tls::default())
            }
        };
        router.place(
            &options.list("entrypoints"),
            tls,
            defaults.entry_points,
            report,
        );
        match options.number("priority") {
            Ok(None | Some(0)) => {}
            Ok(Some(priority)) => router.priority = priority,
            Err(flaw) => router.close(flaw),
        }
        let fix = "remove it: every request is logged and counted";
        report.without_effect(options.section("observability"), fix);
        // `middleware` for `middlewares` must not leave a site open.
        if let Err(flaw) = options.finish() {
            router.close(flaw);
        }
        router
    }

    pub fn close(&mut self, flaw: Flaw) {
        self.service = Err(flaw);
    }

    fn place(
        &mut self,
        names: &[String],
        tls: Option<Tls>,
        all: &EntryPoints,
        report: &mut Report,
    ) {
        let (mut points, unknown) = all.named(names);
        if names.is_empty() {
            points = all.for_http();
        }
        for point in points {
            let port = RouterPort::on(point, tls.as_ref(), !names.is_empty(), all);
            self.ports
                .extend(port.filter(|port| !self.ports.contains(port)));
        }
        if names.is_empty() {
            let latent = all.beside_defaults().into_iter();
            let latent = latent.filter_map(|point| RouterPort::on(point, tls.as_ref(), true, all));
            let is_new = |port: &RouterPort| self.ports.iter().all(|own| own.port != port.port);
            self.latent_ports = latent.filter(is_new).collect();
        }
        let name = &self.name;
        match unknown {
            Some(flaw) if self.ports.is_empty() => {
                report.error(&format!("router {name} is not served"), &flaw)
            }
            Some(flaw) => report.warn(
                format!("router {name} lacks a port, because {}", flaw.cause),
                flaw.fix,
            ),
            None if self.ports.is_empty() => {
                let cause = "its tls does not suit any of its entry points";
                let fix = "name websecure for a router with tls and web for one without, or \
                    correct GANGPLANK_TRAEFIK_ENTRYPOINTS";
                report.error(
                    &format!("router {name} is not served"),
                    &Flaw::new(cause, fix),
                );
            }
            None => {}
        }
    }
}

impl RouterPort {
    /// Each of our ports has either TLS or none, where Traefik's may have both.
    fn on(point: EntryPoint, own: Option<&Tls>, is_named: bool, all: &EntryPoints) -> Option<Self> {
        let mut tls = match (own, point.tls) {
            (Some(own), Some(of_point)) => Some(own.with_domains_of(of_point)),
            (own, of_point) => own.cloned().or(of_point),
        };
        let is_https = point.port == all.https_port;
        let is_tls_assumed = is_https && tls.is_none() && is_named && !point.is_described;
        if is_tls_assumed {
            tls = Some(Tls::default());
        }
        let suits = !all.is_web_port(point.port) || tls.is_some() == is_https;
        (suits && !point.is_udp).then_some(Self {
            port: point.port,
            tls,
            is_tls_assumed,
            middlewares: point.middlewares,
        })
    }
}

/// Reports what is wrong with a rule.
pub fn matcher(
    router: &str,
    text: &str,
    parsed: Result<Rule, RuleError>,
    report: &mut Report,
) -> Option<RequestMatch> {
    match parsed {
        Ok(Rule { matcher, bad_hosts }) => {
            for (host, fix) in bad_hosts {
                let flaw = Flaw::new("that is no host name", fix);
                report.error(&format!("router {router} does not serve {host:?}"), &flaw);
            }
            Some(matcher)
        }
        Err(error) => {
            let flaw = Flaw::new(
                format!("its rule {text:.200} is not valid"),
                error.to_string(),
            );
            report.error(&format!("router {router} is not served"), &flaw);
            None
        }
    }
}
