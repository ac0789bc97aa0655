//! TCP and UDP routers, as the ports and passthrough hosts that they come to.

use ipnet::IpNet;

use super::entry_points::{EntryPoint, EntryPoints};
use super::options::{Flaw, Options, Report};
use super::reference::{Provider, Reference};
use super::router::matcher;
use super::rule::Rule;
use super::tls::Tls;
use crate::config::values::numbers::Port;
use crate::config::values::value::unquote;
use crate::model::{Container, HostPattern, ProxyProtocol, RequestMatch};

#[derive(Debug, Clone, PartialEq)]
pub struct StreamRouter {
    pub name: String,
    pub port: u16,
    pub is_udp: bool,
    pub kind: StreamKind,
    /// Those of `HostSNI`.
    pub hosts: Vec<HostPattern>,
    /// Those of `ClientIP`. A client must be in each list.
    pub clients: Vec<Vec<IpNet>>,
    pub middlewares: Vec<Reference>,
    pub service: StreamService,
}

#[derive(Debug, Clone, PartialEq)]
pub enum StreamKind {
    /// All of the port's bytes go to the container.
    Plain,
    Terminated(Tls),
    /// By the name in the handshake.
    Passthrough,
}

#[derive(Debug, Clone, PartialEq)]
pub struct StreamService {
    pub name: String,
    pub port: u16,
    pub proxy_protocol: Option<ProxyProtocol>,
}

/// The `tcp` or the `udp` section of one container.
pub struct StreamSection<'a> {
    pub container: &'a Container,
    pub entry_points: &'a EntryPoints,
    pub is_udp: bool,
}

type Services = Vec<(String, Result<StreamService, Flaw>)>;

impl StreamSection<'_> {
    pub fn routers(&self, section: &mut Options, report: &mut Report) -> Vec<StreamRouter> {
        let definitions = section.section("services").entries().into_iter();
        let named = |options: &mut Options| {
            (
                options.name.to_ascii_lowercase(),
                self.service(options, report),
            )
        };
        let services: Services = definitions.map(named).collect();
        let mut routers = Vec::new();
        for options in section.section("routers").entries() {
            match self.router(options, &services, report) {
                Ok(placed) => routers.extend(placed),
                Err(flaw) => report.error(&format!("router {} is not served", options.name), &flaw),
            }
            options.skip();
        }
        routers
    }

    fn service(
        &self,
        definition: &mut Options,
        report: &mut Report,
    ) -> Result<StreamService, Flaw> {
        let mut options = std::mem::take(definition);
        let name = options.name.to_ascii_lowercase();
        let balancer = options.section("loadbalancer");
        let stated = balancer.get::<Port>("server.port")?.map(|port| port.0);
        let port = stated
            .or(self.exposed_port())
            .ok_or_else(|| balancer.missing("server.port"))?;
        let proxy_protocol = match balancer.if_on("proxyprotocol")? {
            Some(header) => Some(match header.number::<u8>("version")? {
                Some(1) => ProxyProtocol::V1,
                _ => ProxyProtocol::V2,
            }),
            None => None,
        };
        // Plain bytes must not go where the labels ask for TLS.
        if balancer.flag("server.tls")? {
            return Err(balancer.invalid(
                "server.tls",
                "true",
                "use tls.passthrough on the router",
            ));
        }
        report.unknown(&mut options);
        Ok(StreamService {
            name,
            port,
            proxy_protocol,
        })
    }

    fn exposed_port(&self) -> Option<u16> {
        self.container.lowest_port.or(self.container.only_port)
    }

    fn chosen_service(
        &self,
        options: &mut Options,
        services: &Services,
    ) -> Result<StreamService, Flaw> {
        let wanted = options
            .text("service")
            .map(|name| Reference::parse(&name, &Provider::Docker));
        let is_wanted = |(name, _): &&(String, _)| {
            wanted
                .as_ref()
                .is_none_or(|wanted| wanted.name == *name && wanted.provider == Provider::Docker)
        };
        match (
            Vec::from_iter(services.iter().filter(is_wanted)).as_slice(),
            self.exposed_port(),
        ) {
            ([(_, only)], _) => only.clone(),
            ([], Some(port)) if wanted.is_none() => Ok(StreamService {
                name: options.name.to_ascii_lowercase(),
                port,
                proxy_protocol: None,
            }),
            _ => Err(Flaw::new(
                "it has not exactly one service in this container",
                "define one with loadbalancer.server.port, and name it in the router's service",
            )),
        }
    }

    fn router(
        &self,
        options: &mut Options,
        services: &Services,
        report: &mut Report,
    ) -> Result<Vec<StreamRouter>, Flaw> {
        let mut router = StreamRouter {
            name: options.name.to_ascii_lowercase(),
            port: 0,
            is_udp: self.is_udp,
            kind: StreamKind::Plain,
            hosts: Vec::new(),
            clients: Vec::new(),
            middlewares: Vec::new(),
            service: self.chosen_service(options, services)?,
        };
        if !self.is_udp {
            let rule = options.required("rule")?;
            let parsed = Rule::of_tcp(unquote(&rule));
            match matcher(&router.name, &rule, parsed, report) {
                Some(matcher) if matcher != RequestMatch::NEVER => router.require(&matcher)?,
                _ => return Ok(Vec::new()),
            }
            router.read_tls(options)?;
            router.middlewares = Reference::list(options, "middlewares", &Provider::Docker);
            // A port or a name has one service here, so there is nothing to rank.
            options.skip_each(&["priority", "rulesyntax"]);
        }
        let points = self.entry_points(&options.list("entrypoints"), &router)?;
        options.finish()?;
        let on = |point: &EntryPoint| StreamRouter {
            port: point.port,
            ..router.clone()
        };
        Ok(points.iter().map(on).collect())
    }

    fn entry_points(
        &self,
        names: &[String],
        router: &StreamRouter,
    ) -> Result<Vec<EntryPoint>, Flaw> {
        let all = self.entry_points;
        let is_passthrough = router.kind == StreamKind::Passthrough;
        let mut points = match all.named(names) {
            (_, Some(unknown)) => return Err(unknown),
            _ if names.is_empty() && is_passthrough => all.for_http(),
            _ if names.is_empty() => all.for_streams(self.is_udp),
            (points, None) => points,
        };
        let suits = |point: &EntryPoint| match is_passthrough {
            true => point.port != all.http_port,
            false => self.is_udp || !all.is_web_port(point.port),
        };
        points.retain(|point| point.is_udp == self.is_udp && suits(point));
        if points.is_empty() {
            let fix = "give it an entry point with a port of its own in \
                GANGPLANK_TRAEFIK_ENTRYPOINTS; only tls.passthrough can share the port for HTTPS";
            return Err(Flaw::new("none of its entry points suits it", fix));
        }
        Ok(points)
    }
}

impl StreamRouter {
    /// A stream can have names that it must be one of, and networks that its client must be in.
    fn require(&mut self, matcher: &RequestMatch) -> Result<(), Flaw> {
        let alternatives = match matcher {
            RequestMatch::All(parts) => {
                return parts.iter().try_for_each(|part| self.require(part));
            }
            RequestMatch::Any(parts) => parts.as_slice(),
            one => std::slice::from_ref(one),
        };
        let host = |part: &RequestMatch| match part {
            RequestMatch::Host(name) => Some(HostPattern::Exact(name.clone())),
            RequestMatch::HostLike(pattern) => Some(HostPattern::Regex(pattern.clone())),
            _ => None,
        };
        let network = |part: &RequestMatch| match part {
            RequestMatch::Client(network) => Some(*network),
            _ => None,
        };
        match (
            alternatives.iter().map(host).collect(),
            alternatives.iter().map(network).collect(),
        ) {
            (Some(hosts), _) if self.hosts.is_empty() => self.hosts = hosts,
            (_, Some(networks)) => self.clients.push(networks),
            _ => {
                let fix = "write HostSNI names with ||, and add ClientIP with &&";
                return Err(Flaw::new("its rule is more than a stream can follow", fix));
            }
        }
        Ok(())
    }

    fn read_tls(&mut self, options: &mut Options) -> Result<(), Flaw> {
        let Some(section) = options.if_on("tls")? else {
            let flaw = Flaw::new(
                "only TLS has names, and it has no tls",
                "write HostSNI(`*`)",
            );
            return self.hosts.is_empty().then_some(()).ok_or(flaw);
        };
        let is_passthrough = section.flag("passthrough")?;
        let tls = Tls::read(section);
        self.kind = match is_passthrough {
            true if self.hosts.is_empty() => StreamKind::Plain,
            true => StreamKind::Passthrough,
            false => StreamKind::Terminated(tls),
        };
        Ok(())
    }
}
