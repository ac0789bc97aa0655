//! What stands outside any site: `map`, `limit_req_zone`, `upstream`, a `server`'s own directives, and `stream`.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use super::compile::{Compiler, Handled};
use super::rules::{address_rule, one, time};
use super::stock::{Bearing, bearing};
use super::syntax::Directive;
use crate::config::guards::parse_rate;
use crate::config::hosts::parse_site_name;
use crate::config::numbers::Port;
use crate::config::value::{Invalid, OrInvalid, Value};
use crate::model::{Balance, Diagnostic, Listen, Map, Outside, OutsideServer, Protocol, RateZone, Server, Stream, Url};

const STREAM_IDLE_LIMIT: Duration = Duration::from_secs(600);

impl Compiler<'_> {
    pub(super) fn map(&mut self, source: &str, variable: &str, entries: &[Directive]) -> Result<Map, Invalid> {
        let mut map = Map { name: self.define(variable)?, source: self.template(source)?, ..Map::default() };
        for entry in entries {
            match (entry.name.as_str(), entry.words().as_slice()) {
                ("hostnames", []) => map.hostnames = true,
                ("volatile", []) => {}
                ("default", [value]) => map.default = self.template(value)?,
                (key, [value]) => match key.strip_prefix('~') {
                    Some(regex) => map.patterns.push((
                        self.pattern(regex.strip_prefix('*').unwrap_or(regex), regex.starts_with('*'))?,
                        self.template(value)?,
                    )),
                    None => drop(map.exact.insert(key.trim_start_matches('\\').to_lowercase(), self.template(value)?)),
                },
                _ => return Err(Invalid::because(format!("line {} is not a key and a value", entry.line))),
            }
        }
        Ok(map)
    }

    pub(super) fn rate_zone(&mut self, arguments: &[&str]) -> Result<RateZone, Invalid> {
        let option = |name: &str| arguments.iter().find_map(|argument| argument.strip_prefix(name)).or_invalid();
        let name = option("zone=")?.split(':').next().unwrap_or_default();
        self.names.zones.insert(name.into());
        Ok(RateZone {
            name: name.into(),
            key: self.template(arguments.first().or_invalid()?)?,
            interval: parse_rate(option("rate=")?).or_invalid()?.1,
            status: None,
        })
    }

    pub(super) fn upstream(&mut self, name: &str, inner: &[Directive]) -> Result<Arc<Outside>, Invalid> {
        let mut upstream =
            Outside { name: name.into(), servers: Vec::new(), balance: Balance::RoundRobin, is_untrusted: false };
        for directive in inner {
            match (directive.name.as_str(), directive.words().as_slice()) {
                ("server", [_, options @ ..]) if options.contains(&"down") => {}
                ("server", [address, options @ ..]) => {
                    let weight = options
                        .iter()
                        .find_map(|option| option.strip_prefix("weight="))
                        .map_or(Some(1), |weight| weight.parse().ok())
                        .or_invalid()?;
                    if options.iter().any(|option| option.starts_with("max_conns=")) {
                        self.notes.push(Diagnostic::warning(
                            self.place(directive),
                            "max_conns is not supported and has no effect",
                            "remove it",
                        ));
                    }
                    upstream.servers.push(OutsideServer {
                        weight: if options.contains(&"backup") { 0 } else { weight },
                        ..server_at(address)?
                    });
                }
                ("hash", [key, ..]) => upstream.balance = Balance::Hash(self.template(key)?),
                (name @ ("least_conn" | "ip_hash" | "random"), words) => {
                    upstream.balance = Balance::parse(&format!("{name} {}", words.join(" ")))?
                }
                (name, _) if name.starts_with("keepalive") || bearing(name) == Bearing::Tuning => {}
                (name, _) => self.notes.push(Diagnostic::warning(
                    self.place(directive),
                    format!("{name} is not supported here and has no effect"),
                    "remove it",
                )),
            }
        }
        Ok(Arc::new(upstream))
    }

    /// The directives that only a whole `server` block has.
    pub(super) fn server_directive(
        &mut self,
        name: &str,
        arguments: &[&str],
        server: &mut Server,
    ) -> Result<Handled, Invalid> {
        match name {
            "listen" => server
                .listens
                .extend(Some(listen(arguments, self.snippets.proxy_protocol)?).filter(|listen| !listen.udp)),
            "server_name" => {
                let names = arguments
                    .iter()
                    .filter(|name| !["_", ""].contains(name))
                    .map(|name| parse_site_name(name).map_err(Invalid::because));
                server.names.extend(names.collect::<Result<Vec<_>, _>>()?);
                arguments
                    .iter()
                    .filter_map(|name| name.strip_prefix('~'))
                    .try_for_each(|regex| self.pattern(regex, true).map(drop))?;
            }
            // Of several pairs, one for each key type, the first serves every client.
            "ssl_certificate" => {
                server.certificate.0.get_or_insert(self.resolve(one(arguments)?).display().to_string());
            }
            "ssl_certificate_key" => {
                server.certificate.1.get_or_insert(self.resolve(one(arguments)?).display().to_string());
            }
            _ => return Ok(Handled::No),
        }
        Ok(Handled::Yes)
    }

    pub(super) fn streams(&mut self, inner: &[Directive]) -> Result<Vec<Arc<Stream>>, Diagnostic> {
        let mut upstreams = Vec::new();
        for directive in inner.iter().filter(|directive| directive.name == "upstream") {
            let upstream =
                one(&directive.words()).and_then(|name| self.upstream(name, directive.block.as_deref().or_invalid()?));
            upstreams.push(upstream.map_err(|advice| self.invalid(directive, advice))?);
        }
        let shared: Vec<_> =
            inner.iter().filter(|directive| !["server", "upstream"].contains(&directive.name.as_str())).collect();
        let mut streams = Vec::new();
        for server in inner.iter().filter(|directive| directive.name == "server") {
            streams.extend(self.stream(server, &shared, &upstreams)?);
        }
        Ok(streams)
    }

    /// One for each of its ports. None at all when a directive that might guard it cannot be honoured.
    fn stream(
        &mut self,
        server: &Directive,
        shared: &[&Directive],
        upstreams: &[Arc<Outside>],
    ) -> Result<Vec<Arc<Stream>>, Diagnostic> {
        let own = server.block.as_deref().unwrap_or_default();
        let is_address_rule = |directive: &Directive| ["allow", "deny"].contains(&directive.name.as_str());
        let inherited =
            shared.iter().copied().filter(|directive| !is_address_rule(directive) || !own.iter().any(is_address_rule));
        let (mut listens, mut to, mut addresses, mut idle_limit, mut connect_timeout) =
            (Vec::new(), None, Vec::new(), STREAM_IDLE_LIMIT, None);
        let mut scope = crate::model::Block::default();
        for directive in inherited.chain(own) {
            let (name, words) = (directive.name.as_str(), directive.words());
            let applied = match name {
                "listen" if !words.contains(&"ssl") => listen(&words, false).map(|listen| listens.push(listen)),
                "proxy_pass" => one(&words).and_then(|name| {
                    let single =
                        || Url::parse(name, Protocol::Http).filter(|url| url.authority.contains(':'))?.outside();
                    to = upstreams.iter().find(|upstream| upstream.name == name).cloned().or_else(single);
                    to.as_ref()
                        .map(drop)
                        .ok_or_else(|| Invalid::because("name an upstream of this stream block, or host:port"))
                }),
                "allow" | "deny" => address_rule(name, &words).map(|rule| addresses.push(rule)),
                "proxy_timeout" => time(&words).map(|limit| idle_limit = limit),
                "proxy_connect_timeout" => time(&words).map(|limit| connect_timeout = Some(limit)),
                _ => {
                    self.report(directive, &mut scope);
                    Ok(())
                }
            };
            applied.map_err(|advice| self.invalid(directive, advice))?;
        }
        let to = to
            .filter(|_| !listens.is_empty() || scope.layer.closed.is_some())
            .ok_or_else(|| self.invalid(server, Invalid::because("give it listen and proxy_pass")))?;
        let stream = |listen| {
            Arc::new(Stream {
                listen,
                to: to.clone(),
                addresses: addresses.clone(),
                idle_limit,
                connect_timeout,
                origin: self.place(server),
            })
        };
        listens.dedup();
        Ok(listens.into_iter().filter(|_| scope.layer.closed.is_none()).map(stream).collect())
    }
}

fn server_at(address: &str) -> Result<OutsideServer, Invalid> {
    Url::parse(address, Protocol::Http)
        .and_then(|url| url.server())
        .ok_or_else(|| Invalid::because("a server is host:port"))
}

fn listen(arguments: &[&str], proxy_protocol: bool) -> Result<Listen, Invalid> {
    let (place, options) = arguments.split_first().or_invalid()?;
    let (address, port) = place
        .rsplit_once(':')
        .filter(|(_, port)| !port.ends_with(']'))
        .unwrap_or(if place.contains(['.', '[']) { (place, "80") } else { ("*", place) });
    let address = match address {
        "*" => None,
        "localhost" => Some([127, 0, 0, 1].into()),
        other => Some(IpAddr::parse(other)?).filter(|address| !address.is_unspecified()),
    };
    let has = |option| options.contains(&option);
    if has("proxy_protocol") && !proxy_protocol {
        return Err(Invalid::because(
            "the PROXY protocol is set for all HTTP ports together, by ENABLE_PROXY_PROTOCOL",
        ));
    }
    Ok(Listen {
        address,
        port: Port::parse(port)?.0,
        tls: has("ssl"),
        udp: has("udp") || has("quic"),
        is_default: has("default_server") || has("default"),
    })
}
