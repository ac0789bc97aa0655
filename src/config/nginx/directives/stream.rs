//! The `stream` block.

use std::sync::Arc;
use std::time::Duration;

use super::access::address_rule;
use super::server::listen::parse_listen;
use super::table::{one, time};
use super::upstream::address::single_socket;
use super::upstream::block::upstream_block;
use crate::config::nginx::compiler::Compiler;
use crate::config::syntax::nginx::Directive;
use crate::config::values::value::{Invalid, OrInvalid};
use crate::model::{
    AccessLayer, Diagnostic, ExternalUpstream, Listen, Protocol, Stream, Target, Url,
};

const STREAM_IDLE_LIMIT: Duration = Duration::from_secs(600);

pub fn stream_block(
    compiler: &mut Compiler,
    inner: &[Directive],
) -> Result<Vec<Arc<Stream>>, Diagnostic> {
    let mut upstreams = Vec::new();
    for directive in inner
        .iter()
        .filter(|directive| directive.name == "upstream")
    {
        let upstream = one(&directive.words()).and_then(|name| {
            upstream_block(compiler, name, directive.block.as_deref().or_invalid()?)
        });
        upstreams.push(upstream.map_err(|advice| compiler.invalid(directive, advice))?);
    }
    let shared: Vec<_> = inner
        .iter()
        .filter(|directive| !["server", "upstream"].contains(&directive.name.as_str()))
        .collect();
    let mut streams = Vec::new();
    for server in inner.iter().filter(|directive| directive.name == "server") {
        streams.extend(stream_server(compiler, server, &shared, &upstreams)?);
    }
    Ok(streams)
}

/// What the directives of one `server` have said.
#[derive(Default)]
struct StreamServer {
    listens: Vec<Listen>,
    to: Option<Arc<ExternalUpstream>>,
    access: AccessLayer,
    idle_limit: Option<Duration>,
    connect_timeout: Option<Duration>,
}

impl StreamServer {
    fn apply(
        &mut self,
        compiler: &mut Compiler,
        directive: &Directive,
        upstreams: &[Arc<ExternalUpstream>],
    ) -> Result<(), Invalid> {
        let words = directive.words();
        match directive.name.as_str() {
            "listen" if !words.contains(&"ssl") => self.listens.push(parse_listen(&words, false)?),
            "proxy_pass" => self.to = Some(destination(compiler, one(&words)?, upstreams)?),
            name @ ("allow" | "deny") => self.access.addresses.push(address_rule(name, &words)?),
            "proxy_timeout" => self.idle_limit = Some(time(&words)?),
            "proxy_connect_timeout" => self.connect_timeout = Some(time(&words)?),
            _ => compiler.report_unsupported(directive, &mut self.access),
        }
        Ok(())
    }

    /// One for each of its ports. None at all when a directive that might guard it cannot be
    /// honoured.
    fn into_streams(mut self, origin: &str) -> Result<Vec<Arc<Stream>>, Invalid> {
        let is_closed = self.access.closed.is_set();
        let Some(to) = self.to.filter(|_| !self.listens.is_empty() || is_closed) else {
            return Err(Invalid::because("give it listen and proxy_pass"));
        };
        let has_udp = self.listens.iter().any(|listen| listen.udp);
        if has_udp && to.servers.iter().any(|server| server.socket.is_some()) {
            return Err(Invalid::because(
                "pass UDP to host:port, and not to a Unix socket",
            ));
        }
        if is_closed {
            return Ok(Vec::new());
        }
        // One listener serves IPv4 and IPv6.
        self.listens.sort_by_key(|listen| (listen.port, listen.udp));
        self.listens.dedup();
        let stream = |listen: Listen| {
            Arc::new(Stream {
                name: Stream::name_of_port(listen.port, listen.udp),
                port: listen.port,
                udp: listen.udp,
                address: listen.address,
                to: Target::External(to.clone(), Protocol::Http),
                address_lists: vec![self.access.addresses.as_slice().into()],
                tls_sites: Vec::new(),
                idle_limit: self.idle_limit.unwrap_or(STREAM_IDLE_LIMIT),
                connect_timeout: self.connect_timeout,
                origin: origin.into(),
            })
        };
        Ok(self.listens.into_iter().map(stream).collect())
    }
}

/// `shared` are the directives of the `stream` block itself.
fn stream_server(
    compiler: &mut Compiler,
    server: &Directive,
    shared: &[&Directive],
    upstreams: &[Arc<ExternalUpstream>],
) -> Result<Vec<Arc<Stream>>, Diagnostic> {
    let own = server.block.as_deref().unwrap_or_default();
    let is_address_rule =
        |directive: &Directive| ["allow", "deny"].contains(&directive.name.as_str());
    let inherited = shared
        .iter()
        .copied()
        .filter(|directive| !is_address_rule(directive) || !own.iter().any(is_address_rule));
    let mut stated = StreamServer::default();
    for directive in inherited.chain(own) {
        stated
            .apply(compiler, directive, upstreams)
            .map_err(|advice| compiler.invalid(directive, advice))?;
    }
    stated
        .into_streams(&compiler.place(server))
        .map_err(|advice| compiler.invalid(server, advice))
}

fn destination(
    compiler: &Compiler,
    name: &str,
    upstreams: &[Arc<ExternalUpstream>],
) -> Result<Arc<ExternalUpstream>, Invalid> {
    if let Some(path) = name.strip_prefix("unix:") {
        return single_socket(compiler, path);
    }
    if let Some(upstream) = upstreams.iter().find(|upstream| upstream.name == name) {
        return Ok(upstream.clone());
    }
    Url::parse(name, Protocol::Http)
        .filter(|url| url.authority.contains(':'))
        .and_then(|url| url.external())
        .ok_or_else(|| Invalid::because("name an upstream of this stream block, or host:port"))
}
