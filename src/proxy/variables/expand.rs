//! The value of each nginx `$variable` for one request. Logs, headers and answers all use these.

use std::net::SocketAddr;

use http::header::{HOST, SET_COOKIE, UPGRADE};
use http::{HeaderMap, HeaderName, Version};
use jiff::Timestamp;
use percent_encoding::percent_encode;

use super::file_names::{file_name, split_script};
use super::format::{
    TimeFormat, address, local_time, number, port, put, seconds, seconds_if_any, show,
};
use super::referers;
use crate::model::{
    Captures, CertificateField, ClientCheck, HostPattern, Part, Template, Url, Variable,
};
use crate::proxy::exchange::Exchange;
use crate::proxy::exchange::request::RequestLine;
use crate::proxy::exchange::upstream::Attempt;
use crate::proxy::identity;
use crate::proxy::syntax::fields::{join, value_named};
use crate::proxy::syntax::uri::ESCAPED_IN_ARGUMENT;
use crate::tls::{Identity, certificate_field};

const X_FORWARDED_FOR: HeaderName = HeaderName::from_static("x-forwarded-for");

/// How nginx reads a value as a condition.
pub fn is_set(value: &[u8]) -> bool {
    !matches!(value, b"" | b"0")
}

impl Exchange {
    pub fn holds(&self, condition: &Template) -> bool {
        is_set(&self.expand(condition))
    }

    pub fn expand(&self, template: &Template) -> Vec<u8> {
        let mut out = Vec::new();
        self.expand_into(template, &mut out);
        out
    }

    /// With captures of its own, which the request does not keep.
    pub fn expand_with(&self, template: &Template, captures: &Captures) -> Vec<u8> {
        let mut out = Vec::new();
        for part in &template.0 {
            match (part, captures.value_of(part)) {
                (_, Some(captured)) => put(&mut out, captured),
                (Part::Variable(variable), None) => self.write_variable(variable, &mut out),
                (Part::Text(text), None) => put(&mut out, text),
            }
        }
        out
    }

    pub fn value(&self, variable: &Variable) -> Vec<u8> {
        let mut out = Vec::new();
        self.write_variable(variable, &mut out);
        out
    }

    pub fn expand_into(&self, template: &Template, out: &mut Vec<u8>) {
        for part in &template.0 {
            match part {
                Part::Text(text) => put(out, text),
                Part::Variable(variable) => self.write_variable(variable, out),
            }
        }
    }

    /// Appends the value. A variable without one appends nothing.
    pub fn write_variable(&self, variable: &Variable, out: &mut Vec<u8>) {
        use Variable as V;
        let connection = self.connection();
        let head = self.head();
        let proxied = connection.proxied;
        let tls = connection.tls.as_ref();
        match variable {
            V::Args => put(out, self.query()),
            V::Capture(index) if self.routing.variables.captures().is_empty() => show(
                out,
                self.host_captures()
                    .as_ref()
                    .and_then(|found| found.numbered.get(*index)),
            ),
            V::Capture(index) => show(out, self.routing.variables.captures().get(*index)),
            V::ClientCertificate(field) => show(out, self.client_certificate_field(*field)),
            V::ConnectionUpgrade => put(
                out,
                if head.headers.contains_key(UPGRADE) {
                    "upgrade"
                } else {
                    "close"
                },
            ),
            V::InvalidReferer => show(out, (!referers::is_valid(self)).then_some("1")),
            V::Literal(text) => put(out, text),
            V::NonGetRedirect => show(
                out,
                self.site()
                    .map(|site| self.request.https_redirect_status(site).as_u16()),
            ),
            V::ProxyPort => show(out, self.proxy_port()),
            V::RequestBody => self.upload().copy_if_short(out),
            V::StsHeader => {
                let hsts = self.site().and_then(|site| site.policy.hsts.as_ref());
                if let Some(value) = hsts.filter(|_| self.is_tls()) {
                    put(out, value);
                }
            }
            V::ClientNetwork => address(out, self.client().network()),
            V::RealRoot if let Some(root) = self.routing.variables.real_root() => put(out, root),
            V::DocumentRoot | V::RealRoot => {
                if let Some(root) = &self.rules().files.root {
                    self.expand_into(&root.path, out);
                }
            }
            V::FastcgiPathInfo => put(out, split_script(self.rules(), self.path()).path_info),
            V::FastcgiScriptName => put(out, split_script(self.rules(), self.path()).name),
            V::Redefined(name, usual) if !self.defines(name) => self.write_variable(usual, out),
            V::Own(name) | V::Redefined(name, _) => self.write_own(name, out),
            V::PeerAddr => show(out, Some(connection.peer.ip())),
            V::ProxyHost => put(out, self.upstream.proxy_host()),
            V::RequestFilename => put(out, file_name(self, self.path()).unwrap_or_default()),
            V::Argument(name) => put(
                out,
                value_named(self.query(), b'&', name).unwrap_or_default(),
            ),
            V::BodyBytesSent => number(out, self.response.body_bytes()),
            V::BytesSent => number(
                out,
                self.response.body_bytes()
                    + self
                        .response
                        .headers()
                        .map_or(0, |headers| 17 + head_size(headers)),
            ),
            V::Connection => number(out, connection.serial),
            V::ConnectionRequests => number(out, connection.requests()),
            V::Cookie(name) => put(out, self.request.cookie(name).unwrap_or_default()),
            V::Header(name) if *name == HOST && !head.headers.contains_key(HOST) => {
                show(out, head.uri.authority())
            }
            V::Header(name) if identity::is_withheld(self, name) => {}
            V::Header(name) => join(out, &head.headers, name),
            V::Host if self.host().is_empty() => self.write_variable(&V::ServerName, out),
            V::Host => put(out, self.host()),
            V::HostPort if matches!(connection.local.port(), 80 | 443) => {}
            V::HostPort => port(out, connection.local.port()),
            V::Hostname => put(out, rustix::system::uname().nodename().to_bytes()),
            V::Http2 => show(
                out,
                (head.version == Version::HTTP_2).then_some(if self.is_tls() {
                    "h2"
                } else {
                    "h2c"
                }),
            ),
            V::Http3 => show(out, (head.version == Version::HTTP_3).then_some("h3")),
            V::Https => show(out, tls.map(|_| "on")),
            V::IsArgs => show(out, (!self.query().is_empty()).then_some("?")),
            V::Msec => seconds(out, Timestamp::now().as_duration().unsigned_abs()),
            V::Pid => number(out, std::process::id()),
            V::Pipe => put(out, "."),
            V::ProxyAddXForwardedFor => {
                if head.headers.contains_key(X_FORWARDED_FOR) {
                    join(out, &head.headers, &X_FORWARDED_FOR);
                    put(out, ", ");
                }
                self.write_variable(&V::RemoteAddr, out);
            }
            V::ProxyConnection => {
                show(out, head.headers.contains_key(UPGRADE).then_some("upgrade"))
            }
            V::ProxyProtocolAddr => show(out, proxied.map(|ends| ends.source.ip())),
            V::ProxyProtocolPort => show(out, proxied.map(|ends| ends.source.port())),
            V::ProxyProtocolServerAddr => show(out, proxied.map(|ends| ends.destination.ip())),
            V::ProxyProtocolServerPort => show(out, proxied.map(|ends| ends.destination.port())),
            // nginx-proxy passes on a PROXY header that no rule believes.
            V::ProxyXForwardedFor
                if proxied.is_some() && self.client().address == connection.peer.ip() =>
            {
                self.write_variable(&V::ProxyProtocolAddr, out)
            }
            V::ProxyXForwardedFor if proxied.is_none() && self.trusts_downstream() => {
                self.write_variable(&V::ProxyAddXForwardedFor, out)
            }
            V::ProxyXForwardedFor | V::RemoteAddr => address(out, self.client().address),
            V::ProxyXForwardedHost => self
                .downstream("x-forwarded-host")
                .map(|host| put(out, host))
                .unwrap_or_else(|| self.write_variable(&V::Host, out)),
            V::ProxyXForwardedPort => match (proxied, self.downstream("x-forwarded-port")) {
                (Some(ends), _) => number(out, ends.destination.port()),
                (None, Some(port)) => put(out, port),
                (None, None) => number(out, connection.local.port()),
            },
            V::ProxyXForwardedProto => put(out, self.forwarded_protocol()),
            V::ProxyXForwardedSsl => put(
                out,
                if self.forwarded_protocol().eq_ignore_ascii_case(b"https") {
                    "on"
                } else {
                    "off"
                },
            ),
            V::RemotePort => number(out, connection.peer.port()),
            V::RemoteUser if identity::has_login(self) => put(out, identity::remote_user(self)),
            V::RemoteUser => put(out, self.request.credentials().unwrap_or_default().0),
            V::Request if let Some(RequestLine(line)) = head.extensions.get() => put(out, line),
            V::Request => {
                put(out, head.method.as_str());
                put(out, " ");
                put(out, self.request.target());
                put(out, " ");
                self.write_variable(&V::ServerProtocol, out);
            }
            V::RequestId => show(
                out,
                Some(format_args!("{:032x}", self.evaluation.request_id())),
            ),
            V::RequestLength => number(
                out,
                (head.method.as_str().len() + self.request.target().len() + 12) as u64
                    + head_size(&head.headers)
                    + self.upload().received(),
            ),
            V::RequestMethod => put(
                out,
                if self.routing.is_subrequest() {
                    head.method.clone()
                } else {
                    self.method()
                }
                .as_str(),
            ),
            V::RequestTime => seconds(out, self.request.began().elapsed()),
            V::RequestUri if self.routing.is_subrequest() || self.evaluation.is_for_guard() => {
                put(out, self.request.target_for_guards())
            }
            V::RequestUri => put(out, self.request.target()),
            V::Scheme => put(out, self.scheme()),
            V::SentHeader(name) => {
                if let Some(headers) = self.response.headers() {
                    join(out, headers, name);
                }
            }
            V::UpstreamHeader(name) => {
                if let Some(headers) = self.upstream.headers() {
                    join(out, headers, name);
                }
            }
            V::UpstreamCookie(name) => put(out, self.upstream_cookie(name).unwrap_or_default()),
            V::ServerAddr => show(out, Some(connection.local.ip())),
            V::ServerName => match self.site().map(|site| &site.names()[0]) {
                Some(HostPattern::AtOrBelow(domain)) => put(out, domain.as_str()),
                Some(name) => show(out, Some(name)),
                None => put(out, "_"),
            },
            V::ServerPort => number(out, connection.local.port()),
            V::ServerProtocol if head.version == Version::HTTP_11 => put(out, "HTTP/1.1"),
            V::ServerProtocol => show(out, Some(format_args!("{:?}", head.version))),
            V::SslCipher => show(out, tls.map(|session| session.cipher)),
            V::SslClientVerify => match self.client_identity() {
                Some(Identity::Verified(_)) => put(out, "SUCCESS"),
                Some(Identity::Failed(why)) => show(out, Some(format_args!("FAILED:{why}"))),
                _ => show(out, tls.map(|_| "NONE")),
            },
            V::SslProtocol => show(out, tls.map(|session| session.protocol)),
            V::SslServerName => show(out, tls.and_then(|session| session.server_name.as_ref())),
            V::Status => number(out, self.response.status()),
            V::TimeIso8601 => local_time(out, TimeFormat::Iso8601),
            V::TimeLocal => local_time(out, TimeFormat::CommonLog),
            V::Unset | V::Unsupported(_) => {}
            V::UpstreamAddr => self.each_attempt(out, |out, attempt, _| {
                match attempt.backend.endpoint.address {
                    Some(SocketAddr::V4(backend)) => {
                        address(out, (*backend.ip()).into());
                        port(out, backend.port());
                    }
                    _ => show(out, attempt.backend.endpoint.place()),
                }
            }),
            V::UpstreamCacheStatus => put(
                out,
                self.routing
                    .cache_status()
                    .map_or("", |status| status.name()),
            ),
            V::UpstreamConnectTime => self.each_attempt(out, |out, attempt, _| {
                seconds_if_any(out, attempt.connected_after)
            }),
            V::UpstreamHeaderTime => self.each_attempt(out, |out, attempt, _| {
                seconds_if_any(out, attempt.answered_after)
            }),
            V::UpstreamResponseTime => self.each_attempt(out, |out, attempt, next| {
                seconds(
                    out,
                    next.map_or_else(
                        || attempt.began.elapsed(),
                        |next| next.began - attempt.began,
                    ),
                )
            }),
            V::UpstreamStatus => {
                self.each_attempt(out, |out, attempt, _| number(out, attempt.status.as_u16()))
            }
            V::Uri => put(out, self.path()),
            V::AuthorityPort => self.write_authority_port(out),
            V::BackendAddress => {
                let attempt = self.upstream.last_attempt();
                show(out, attempt.and_then(|last| last.backend.endpoint.address))
            }
            V::EditedPath => self.write_edited_path(out),
            V::ErrorStatus => show(out, self.routing.imposed_status().map(u16::from)),
            V::Escaped(text) => show(
                out,
                Some(percent_encode(&self.expand(text), ESCAPED_IN_ARGUMENT)),
            ),
            V::Relayed(choice) => match self.relayed(&choice.0) {
                Some(value) => put(out, value),
                None => self.expand_into(&choice.1, out),
            },
        }
    }

    /// A certificate that another site's CA has vouched for counts for nothing here.
    fn client_identity(&self) -> Option<&Identity> {
        let session = self.connection().tls.as_ref()?;
        self.site()
            .filter(|site| site.tls.client.is_some())
            .map(|_| &session.client)
    }

    /// One that has failed the check is shown only where the application is to judge it.
    fn client_certificate_field(&self, field: CertificateField) -> Option<String> {
        let is_unchecked = self.site()?.tls.client.as_ref()?.check == ClientCheck::OptionalNoCa;
        let session = self.connection().tls.as_ref()?;
        let is_shown = is_unchecked || matches!(session.client, Identity::Verified(_));
        certificate_field(
            session.client_certificate.as_ref().filter(|_| is_shown)?,
            field,
        )
    }

    fn upstream_cookie(&self, name: &str) -> Option<&[u8]> {
        let mut fields = self.upstream.headers()?.get_all(SET_COOKIE).iter();
        fields.find_map(|field| {
            let pair = field.as_bytes().split(|byte| *byte == b';').next()?;
            value_named(pair, b';', name)
        })
    }

    fn proxy_port(&self) -> Option<u16> {
        let protocol = self.upstream.last_attempt()?.backend.endpoint.protocol;
        let url = Url {
            protocol,
            authority: self.upstream.proxy_host(),
            path: None,
        };
        let usual = Url {
            authority: "upstream",
            ..url
        };
        Some(url.server().or_else(|| usual.server())?.port)
    }

    fn trusts_downstream(&self) -> bool {
        self.shared().trust_downstream
    }

    /// What a proxy in front of us has said, if we believe it.
    fn downstream(&self, header: &str) -> Option<&[u8]> {
        self.head()
            .headers
            .get(header)
            .filter(|value| !value.is_empty() && self.trusts_downstream())
            .map(|value| value.as_bytes())
    }

    fn forwarded_protocol(&self) -> &[u8] {
        self.downstream("x-forwarded-proto")
            .unwrap_or(self.scheme().as_bytes())
    }

    fn each_attempt(
        &self,
        out: &mut Vec<u8>,
        write: impl Fn(&mut Vec<u8>, &Attempt, Option<&Attempt>),
    ) {
        for (index, attempt) in self.upstream.attempts().iter().enumerate() {
            put(out, if index > 0 { ", " } else { "" });
            write(out, attempt, self.upstream.attempts().get(index + 1));
        }
    }
}

/// The size that the headers and the blank line after them have in HTTP/1.1.
fn head_size(headers: &HeaderMap) -> u64 {
    headers
        .iter()
        .map(|(name, value)| (name.as_str().len() + value.len() + 4) as u64)
        .sum::<u64>()
        + 2
}
