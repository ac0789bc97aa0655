//! The headers that a router's backend gets: those that Traefik sends, as middlewares change them.

use http::header::HOST;
use http::{HeaderName, HeaderValue};

use crate::config::{TraefikConfig, forwarded_headers_under};
use crate::model::{FieldName, HeaderRule, Part, RequestMatch, Rules, Template, Variable};
use crate::routing::build::steps::variables;

/// Traefik says these itself or not at all, so a backend believes them.
const NEVER_THE_CLIENTS: [&str; 6] = [
    "X-Forwarded-Prefix",
    "X-Forwarded-Method",
    "X-Forwarded-Uri",
    "X-Replaced-Path",
    "X-Forwarded-Tls-Client-Cert",
    "X-Forwarded-Tls-Client-Cert-Info",
];

#[derive(Clone)]
pub struct RequestHeaders(pub Vec<HeaderRule>);

impl RequestHeaders {
    /// What the operator's snippets have set in `rules` stays.
    pub fn new(config: &TraefikConfig, rules: &Rules) -> Self {
        use Variable as V;
        let mut headers = Self(Vec::new());
        let relayed = |name: &'static str, own: Variable, downstream: Variable| {
            let choice = (
                FieldName::from_static(name).name,
                Template(vec![Part::Variable(own.clone())]),
            );
            let value = match rules.real_ip.trusted_proxies.is_empty() {
                _ if config.trusts_downstream => downstream,
                true => own,
                false => V::Relayed(choice.into()),
            };
            (name, value)
        };
        let clients = if config.trusts_downstream {
            V::ProxyXForwardedFor
        } else {
            V::RemoteAddr
        };
        for (name, value) in [
            ("Host", V::Header(HOST)),
            ("X-Forwarded-For", clients),
            relayed("X-Forwarded-Host", V::Header(HOST), V::ProxyXForwardedHost),
            relayed("X-Forwarded-Port", V::AuthorityPort, V::ProxyXForwardedPort),
            relayed("X-Forwarded-Proto", V::Scheme, V::ProxyXForwardedProto),
            ("X-Forwarded-Server", V::Hostname),
            ("X-Real-Ip", V::RemoteAddr),
        ] {
            headers.set_own(name, variables(&[value]));
        }
        for name in NEVER_THE_CLIENTS {
            headers.set_own(name, Template::default());
        }
        let stock = forwarded_headers_under(None);
        let own = rules
            .backend_request
            .headers
            .iter()
            .filter(|rule| !stock.contains(rule));
        own.for_each(|rule| headers.set(rule.field.clone(), rule.value.clone()));
        headers
    }

    /// An empty value takes the header off.
    pub fn set(&mut self, field: FieldName, value: Template) {
        match self.0.iter_mut().find(|rule| rule.field.name == field.name) {
            Some(rule) => rule.value = value,
            None => self.0.push(HeaderRule { field, value }),
        }
    }

    pub fn set_own(&mut self, name: &'static str, value: Template) {
        self.set(FieldName::from_static(name), value);
    }

    pub fn set_text(&mut self, field: &FieldName, value: &HeaderValue) {
        self.set(
            field.clone(),
            Template::text(&String::from_utf8_lossy(value.as_bytes())),
        );
    }

    pub fn is_set(&self, name: &HeaderName) -> bool {
        self.0.iter().any(|rule| rule.field.name == name)
    }

    pub fn unset(&mut self, name: &HeaderName) {
        self.0.retain(|rule| rule.field.name != name);
    }

    /// As a middleware finds it at this point.
    pub fn value(&self, name: HeaderName) -> Template {
        let set = self.0.iter().find(|rule| rule.field.name == name);
        set.map_or_else(
            || variables(&[Variable::Header(name)]),
            |rule| rule.value.clone(),
        )
    }

    /// A rule sees the forwarding headers as they are passed on, and not what a client claims.
    pub fn in_rule(&self, rule: &RequestMatch) -> RequestMatch {
        let is_ours = |name: &HeaderName| {
            (name.as_str().starts_with("x-forwarded-") || name == "x-real-ip") && self.is_set(name)
        };
        rule.map(&|single| match single {
            RequestMatch::Header(name, wanted) if is_ours(name) => {
                RequestMatch::Value(self.value(name.clone()), wanted.clone())
            }
            other => other.clone(),
        })
    }

    /// The request's URL at this point.
    pub fn url(&self, scheme: Template) -> Template {
        let separator = vec![Part::Text("://".into())];
        Template([scheme.0, separator, self.value(HOST).0, edited_target().0].concat())
    }
}

/// The path and the query, after the edits so far.
pub fn edited_target() -> Template {
    variables(&[Variable::EditedPath, Variable::IsArgs, Variable::Args])
}
