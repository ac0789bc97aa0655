//! A service: a port of the containers that define it, or in a file the addresses of servers.

use std::sync::Arc;
use std::time::Duration;

use http::header::HOST;
use http::{HeaderValue, Method, StatusCode};

use super::headers::fields;
use super::options::{Flaw, Options, Report};
use super::reference::Provider;
use crate::config::values::numbers::Port;
use crate::model::{Balance, ExternalUpstream, HealthCheck, Protocol, StickyCookie, Url, sha1_hex};

/// A label must not keep the proxy busy with probes.
const MIN_INTERVAL: Duration = Duration::from_millis(100);

#[derive(Debug, Clone, PartialEq)]
pub struct Service {
    /// How the names of its labels begin.
    pub label: Arc<str>,
    /// Without it, the lowest that the container exposes.
    pub port: Option<u16>,
    pub protocol: Protocol,
    pub weight: Option<u32>,
    /// For a file's service, in the place of containers.
    pub servers: Option<Arc<ExternalUpstream>>,
    pub passes_host: bool,
    pub balance: Option<Balance>,
    pub sticky: Option<StickyCookie>,
    pub health_check: Option<Arc<HealthCheck>>,
}

impl Service {
    /// That of a container whose labels define none.
    pub fn named(name: &str) -> Self {
        Self {
            label: format!("traefik.http.services.{name}.loadbalancer").into(),
            port: None,
            protocol: Protocol::Http,
            weight: None,
            servers: None,
            passes_host: true,
            balance: None,
            sticky: None,
            health_check: None,
        }
    }

    /// `definition` has the service's name.
    pub fn read(
        definition: &mut Options,
        own: &Provider,
        report: &mut Report,
    ) -> Result<Self, Flaw> {
        let name = definition.name.clone();
        for kind in [
            "weighted",
            "mirroring",
            "failover",
            "highestrandomweight",
            "middlewares",
        ] {
            if !definition.section(kind).is_empty() {
                let cause = format!(
                    "Gangplank has nothing like {}",
                    definition.section(kind).label
                );
                return Err(Flaw::new(
                    cause,
                    "use a loadbalancer, with middlewares on the router",
                ));
            }
        }
        let options = definition.section("loadbalancer");
        // Responses stream at once, and a backend's certificate is not checked.
        options.skip_each(&["responseforwarding", "serverstransport"]);
        let mut service = Self {
            passes_host: options.get("passhostheader")?.unwrap_or(true),
            balance: balance(options)?,
            ..Self::named(&name)
        };
        if *own == Provider::File {
            service.read_servers(options)?;
        } else {
            service.read_server(options.section("server"))?;
            service.sticky = sticky(options, &name)?;
            let check = options.section("healthcheck");
            service.health_check = health_check(check, service.protocol, report)?;
        }
        report.unknown(definition);
        Ok(service)
    }

    fn read_server(&mut self, server: &mut Options) -> Result<(), Flaw> {
        // A container must not be able to publish whatever the proxy can reach.
        if server.text("url").is_some() {
            let cause = format!(
                "{}.url names an address, which a container may not",
                server.label
            );
            return Err(Flaw::new(
                cause,
                "define the service in GANGPLANK_TRAEFIK_FILE",
            ));
        }
        self.port = server.get::<Port>("port")?.map(|port| port.0);
        self.weight = server.number::<u16>("weight")?.map(u32::from);
        if let Some(scheme) = server.text("scheme") {
            let invalid = || server.invalid("scheme", &scheme, "expected http, https or h2c");
            self.protocol = protocol(&scheme).ok_or_else(invalid)?;
        }
        Ok(())
    }

    fn read_servers(&mut self, options: &mut Options) -> Result<(), Flaw> {
        let mut servers = Vec::new();
        let mut names = Vec::new();
        for entry in options.section("servers").entries() {
            let text = entry.required("url")?;
            let (scheme, rest) = text.split_once("://").unwrap_or_default();
            let url = protocol(scheme).and_then(|protocol| Url::parse(rest, protocol));
            let url = url.filter(|url| servers.is_empty() || url.protocol == self.protocol);
            let fix =
                "expected an address such as http://192.168.1.5:8123, with one scheme for all";
            let found = url.and_then(|url| Some((url.server()?, url)));
            let (mut server, url) = found.ok_or_else(|| entry.invalid("url", &text, fix))?;
            server.weight = entry.number::<u16>("weight")?.map_or(1, u32::from);
            self.protocol = url.protocol;
            names.push(url.authority.to_owned());
            servers.push(server);
        }
        if servers.is_empty() {
            return Err(options.missing("servers"));
        }
        self.servers = Some(Arc::new(ExternalUpstream {
            name: names.join(","),
            servers,
            balance: self.balance.clone().unwrap_or(Balance::RoundRobin),
            is_untrusted: false,
        }));
        Ok(())
    }
}

fn protocol(scheme: &str) -> Option<Protocol> {
    match scheme.trim().to_ascii_lowercase().as_str() {
        "http" => Some(Protocol::Http),
        "https" => Some(Protocol::Https),
        "h2c" => Some(Protocol::Grpc),
        _ => None,
    }
}

fn balance(options: &mut Options) -> Result<Option<Balance>, Flaw> {
    let Some(strategy) = options.text("strategy") else {
        return Ok(None);
    };
    Ok(Some(match strategy.as_str() {
        "wrr" => Balance::RoundRobin,
        "p2c" => Balance::RandomTwo,
        "hrw" => Balance::IpHash,
        "leasttime" => Balance::LeastConnections,
        _ => {
            return Err(options.invalid(
                "strategy",
                &strategy,
                "expected wrr, p2c, hrw or leasttime",
            ));
        }
    }))
}

fn sticky(options: &mut Options, service: &str) -> Result<Option<StickyCookie>, Flaw> {
    let Some(sticky) = options.if_on("sticky")? else {
        return Ok(None);
    };
    let Some(cookie) = sticky.if_on("cookie")? else {
        return Ok(None);
    };
    let mut text = |name| match cookie.text(name) {
        Some(text)
            if !text
                .bytes()
                .all(|byte| byte.is_ascii_graphic() && !b";=\"".contains(&byte)) =>
        {
            Err(cookie.invalid(name, &text, "remove its spaces and punctuation"))
        }
        text => Ok(text),
    };
    let name = text("name")?.unwrap_or_else(|| format!("_{:.5}", sha1_hex(service)));
    let mut attributes = format!("; Path={}", text("path")?.as_deref().unwrap_or("/"));
    attributes.extend(text("domain")?.map(|domain| format!("; Domain={domain}")));
    let same_site = text("samesite")?.unwrap_or_default();
    let max_age = cookie
        .number::<i64>("maxage")?
        .filter(|seconds| *seconds != 0);
    attributes.extend(max_age.map(|seconds| format!("; Max-Age={}", seconds.max(0))));
    attributes.extend(cookie.flag("httponly")?.then_some("; HttpOnly"));
    attributes.extend(cookie.flag("secure")?.then_some("; Secure"));
    let known = ["None", "Lax", "Strict"]
        .into_iter()
        .find(|known| known.eq_ignore_ascii_case(&same_site));
    attributes.extend(known.map(|value| format!("; SameSite={value}")));
    Ok(Some(StickyCookie {
        name,
        attributes: Some(attributes),
    }))
}

fn health_check(
    options: &mut Options,
    of_requests: Protocol,
    report: &mut Report,
) -> Result<Option<Arc<HealthCheck>>, Flaw> {
    if options.is_empty() {
        return Ok(None);
    }
    let is_grpc = options.text("mode").is_some_and(|mode| mode == "grpc");
    let path = options.text("path").filter(|_| !is_grpc);
    let Some(path) = path else {
        let problem = format!("{} has no effect without an HTTP path", options.label);
        report.warn(
            problem,
            "give it one, or give the container a Docker health check",
        );
        options.skip();
        return Ok(None);
    };
    // The probe has TLS where requests do, and takes a redirect for an answer.
    let scheme = options.text("scheme").and_then(|name| protocol(&name));
    let is_http2 = scheme.unwrap_or(of_requests) == Protocol::Grpc;
    options.section("followredirects").skip();
    let mut time = |name| {
        Ok(options
            .get::<Duration>(name)?
            .filter(|time| !time.is_zero()))
    };
    let interval = time("interval")?.unwrap_or(Duration::from_secs(30));
    let interval_while_failing = time("unhealthyinterval")?.unwrap_or(interval);
    let timeout = time("timeout")?.unwrap_or(Duration::from_secs(5));
    let headers = fields(options, "headers")?.into_iter();
    let mut headers: Vec<_> = headers.map(|(field, value)| (field.name, value)).collect();
    if let Some(host) = options.text("hostname") {
        let invalid = |_| options.invalid("hostname", &host, "expected a host name");
        headers.push((HOST, HeaderValue::try_from(&host).map_err(invalid)?));
    }
    let method = options.text("method").unwrap_or_else(|| "GET".into());
    let rooted = format!("/{}", path.trim_start_matches('/'));
    Ok(Some(Arc::new(HealthCheck {
        path: rooted
            .parse()
            .map_err(|_| options.invalid("path", &path, "expected a path"))?,
        method: method
            .parse::<Method>()
            .map_err(|_| options.invalid("method", &method, "expected GET"))?,
        port: options.get::<Port>("port")?.map(|port| port.0),
        is_http2,
        headers,
        status: options.number::<StatusCode>("status")?,
        interval: interval.max(MIN_INTERVAL),
        interval_while_failing: interval_while_failing.max(MIN_INTERVAL),
        timeout,
        failures_to_unhealthy: 1,
    })))
}
