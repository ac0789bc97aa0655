//! All that one container's labels, or one dynamic file, define.

use std::collections::BTreeMap;

use super::exposing::{application_name, default_rule, enable_label, is_proxy, normalise};
use super::middleware::Middleware;
use super::options::{Flaw, Options, Report};
use super::reference::{Provider, Reference};
use super::router::{Router, RouterDefaults};
use super::service::Service;
use super::settings::TraefikConfig;
use super::streams::{StreamRouter, StreamSection};
use super::tls::{self, Tls};
use crate::config::values::choices::SslPolicy;
use crate::config::values::value::{Value, unquote};
use crate::model::{Container, Diagnostic};

/// For one container. Every change of any container goes over them.
const MAX_ROUTERS: usize = 1000;

/// By their names in lower case.
pub type Named<T> = BTreeMap<String, Result<T, Flaw>>;

#[derive(Debug, Clone, PartialEq, Default)]
pub struct Definitions {
    pub routers: Vec<Router>,
    pub services: Named<Service>,
    pub middlewares: Named<Middleware>,
    pub streams: Vec<StreamRouter>,
    pub stream_middlewares: Named<Middleware>,
    /// Of a file.
    pub tls_options: Named<Option<SslPolicy>>,
    pub certificates: Vec<String>,
    /// Its `defaultGeneratedCert`.
    pub generated: Option<Tls>,
    /// `traefik.docker.network`.
    pub network: Option<String>,
}

impl Definitions {
    /// `None` for a container that is not exposed.
    pub fn read(
        container: &Container,
        config: &TraefikConfig,
        diagnostics: &mut Vec<Diagnostic>,
    ) -> Option<Self> {
        let report = &mut Report {
            subject: &container.name,
            diagnostics,
        };
        if !config.exposing.takes(container) {
            report_not_enabled(container, report);
            return None;
        }
        let provider = Provider::of(container);
        let mut root = Options::of(&container.settings.traefik);
        let options = root.section("traefik");
        let mut definitions = Self {
            generated: Tls::of_default_store(options.section("tls")),
            ..Self::default()
        };
        let has_streams = !options.section("tcp").is_empty() || !options.section("udp").is_empty();
        if container.declared {
            definitions.read_tls(options.section("tls"), report);
            report_streams_of_file(options, report);
            // A backend's certificate is not checked, so there is no check to turn off.
            for transport in options.at("http.serverstransports").entries() {
                transport.section("insecureskipverify").skip();
            }
        } else {
            options.section("enable").skip();
            let of_swarm = options.text("swarm.network");
            definitions.network = options.text("docker.network").or(of_swarm);
            definitions.read_streams(options, container, config, report);
        }
        let tcp = options.at("tcp.middlewares");
        definitions.stream_middlewares = each(tcp, report, |one, report| {
            Middleware::read(one, &provider, report)
        });
        if !has_streams || !options.section("http").is_empty() {
            definitions.read_http(options.section("http"), container, config, report);
        }
        report_version_1(options, report);
        report.unknown(&mut root);
        Some(definitions)
    }

    fn read_tls(&mut self, options: &mut Options, report: &mut Report) {
        self.tls_options = each(options.section("options"), report, tls::read_policy);
        self.certificates = tls::read_certificates(options, report);
    }

    fn read_streams(
        &mut self,
        options: &mut Options,
        container: &Container,
        config: &TraefikConfig,
        report: &mut Report,
    ) {
        for (name, is_udp) in [("tcp", false), ("udp", true)] {
            let section = StreamSection {
                container,
                entry_points: &config.entry_points,
                is_udp,
            };
            self.streams
                .extend(section.routers(options.section(name), report));
        }
    }

    fn read_http(
        &mut self,
        http: &mut Options,
        container: &Container,
        config: &TraefikConfig,
        report: &mut Report,
    ) {
        let provider = &Provider::of(container);
        self.middlewares = each(http.section("middlewares"), report, |one, report| {
            Middleware::read(one, provider, report)
        });
        self.services = each(http.section("services"), report, |one, report| {
            Service::read(one, provider, report)
        });
        let name = normalise(&application_name(container)).to_ascii_lowercase();
        let has_port =
            !self.services.is_empty() || container.lowest_port.or(container.only_port).is_some();
        if self.services.is_empty() && !container.declared {
            self.services
                .insert(name.clone(), Ok(Service::named(&name)));
        }
        let defaults = RouterDefaults {
            entry_points: &config.entry_points,
            provider,
            rule: default_rule(&config.default_rule, container)
                .ok()
                .filter(|_| !container.declared),
            service: self.only_service(provider),
        };
        let mut entries = http.section("routers").entries();
        if entries.len() > MAX_ROUTERS && !container.declared {
            let flaw = Flaw::new(
                format!("it has over {MAX_ROUTERS}"),
                "use HostRegexp, or several containers",
            );
            report.error("has no routers", &flaw);
            return http.skip();
        }
        let mut implied = Options::default();
        if entries.is_empty() && has_port && !container.declared && wants_default_router(container)
        {
            entries.push(implied.section(&name));
        }
        if entries.is_empty()
            && !has_port
            && self.middlewares.is_empty()
            && enable_label(container).is_some()
        {
            let fix = format!("set traefik.http.services.{name}.loadbalancer.server.port");
            report.warn("has no router, and exposes no port for one", fix);
        }
        self.routers = entries
            .into_iter()
            .map(|one| Router::read(one, &defaults, report))
            .collect();
        // Such as `traefik.http.router.app.middlewares`, for which Traefik drops the container.
        if let Some(flaw) = (!container.declared).then(|| http.finish().err()).flatten() {
            report.warn(flaw.cause.clone(), &flaw.fix);
            self.routers
                .iter_mut()
                .for_each(|router| router.close(flaw.clone()));
        }
    }

    fn only_service(&self, provider: &Provider) -> Result<Reference, Flaw> {
        match Vec::from_iter(self.services.keys()).as_slice() {
            [only] if *provider == Provider::Docker => Ok(Reference::parse(only, provider)),
            _ => Err(Flaw::new(
                "it does not say which service it is for",
                "set its service",
            )),
        }
    }
}

impl Provider {
    pub fn of(container: &Container) -> Self {
        if container.declared {
            Self::File
        } else {
            Self::Docker
        }
    }
}

/// One that has a `VIRTUAL_HOST` and has not asked does not get a second name.
fn wants_default_router(container: &Container) -> bool {
    let settings = &container.settings;
    let mut names = settings.variables.keys().chain(settings.labels.keys());
    let has_own_host = names.any(|name| name.starts_with("VIRTUAL_HOST"));
    !is_proxy(container) && (!settings.traefik.is_empty() || !has_own_host)
}

/// A flaw is an error only for the routers that use the definition.
fn each<T>(
    section: &mut Options,
    report: &mut Report,
    mut read: impl FnMut(&mut Options, &mut Report) -> Result<T, Flaw>,
) -> Named<T> {
    let mut named = Named::new();
    for options in section.entries() {
        let definition = read(options, report);
        if let Err(flaw) = &definition {
            report.warn(
                format!("{} cannot be used, because {}", options.name, flaw.cause),
                &flaw.fix,
            );
        }
        named.insert(options.name.to_ascii_lowercase(), definition);
        options.skip();
    }
    named
}

fn report_not_enabled(container: &Container, report: &mut Report) {
    match enable_label(container) {
        None if container.settings.traefik.is_empty() => {}
        None => report.warn(
            "has Traefik's labels, but is not exposed",
            "add the label traefik.enable=true, or traefik.enable=false if it should not be",
        ),
        Some(text) if bool::parse(unquote(text)).is_err() => {
            let flaw = Flaw::new(
                format!("traefik.enable={text:?} is not valid"),
                "expected true or false",
            );
            report.error("is not exposed", &flaw);
        }
        Some(_) => {}
    }
}

fn report_streams_of_file(options: &mut Options, report: &mut Report) {
    for router in ["tcp.routers", "udp.routers"] {
        if let Some(unread) = options.at(router).take_unread() {
            let fix = "move it to its container's labels, or write it as docs/streams.md says";
            let flaw = Flaw::new("only labels may have TCP and UDP routers", fix);
            report.error(&format!("{unread} is not served"), &flaw);
        }
    }
}

fn report_version_1(options: &mut Options, report: &mut Report) {
    let fix =
        "it is for Traefik 1; write traefik.http.routers and traefik.http.services in its place";
    for name in ["frontend", "backend", "port", "protocol"] {
        report.without_effect(options.section(name), fix);
    }
}
