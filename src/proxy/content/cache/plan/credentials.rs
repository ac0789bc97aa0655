//! Keeps requests that say who sends them away from the cache, unless the operator's snippet deals
//! with them.

use std::sync::Arc;

use http::HeaderName;
use http::header::{AUTHORIZATION, COOKIE, PROXY_AUTHORIZATION};

use super::header_names::names_a_credential;
use crate::model::{CachePolicy, Protocol, Route, Step, StickyCookie, Template, Variable};
use crate::proxy::content::cache::request::Destination;
use crate::proxy::exchange::Exchange;
use crate::proxy::syntax::fields::is_hop_by_hop;
use crate::tls::Identity;

/// How many variables a credential is followed through.
const MAX_DEPTH: u8 = 4;

#[derive(Debug, Clone, PartialEq)]
pub enum Credential {
    Header(HeaderName),
    ClientCertificate,
    /// A forward-auth service or an `auth_request` has let the visitor in.
    Grant,
    /// `VIRTUAL_LOGIN`.
    Login,
    /// NTLM or Negotiate, on an earlier request of the same connection.
    ConnectionLogin,
}

impl std::fmt::Display for Credential {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Header(name) => write!(f, "the header {name}"),
            Self::ClientCertificate => f.write_str("a client certificate"),
            Self::Grant => f.write_str("an authorizer's consent"),
            Self::Login => f.write_str("a login"),
            Self::ConnectionLogin => f.write_str("a connection that is logged in"),
        }
    }
}

/// The first of the request's credentials that no snippet deals with.
pub fn find(
    exchange: &Exchange,
    route: &Route,
    to: Destination,
    policy: &CachePolicy,
    is_bypassed: bool,
) -> Option<Credential> {
    // In nginx, `proxy_cache_bypass $cookie_session` alone stores the pages of those who are logged
    // in.
    let bypass = if is_bypassed {
        &[]
    } else {
        policy.bypass.as_slice()
    };
    let is_read = |credential: &Credential, cookie: Option<&[u8]>| {
        let tracer = Tracer {
            exchange,
            route,
            credential,
            cookie,
            is_automatic: policy.is_automatic(),
        };
        policy
            .key
            .iter()
            .chain(&policy.no_cache)
            .chain(bypass)
            .any(|template| tracer.is_in(template, MAX_DEPTH))
    };
    let is_dealt_with = |credential: &Credential| match credential {
        // A snippet that was written for no cache, such as Authelia's, names one cookie and knows
        // of no others.
        Credential::Header(COOKIE) if policy.is_automatic() => {
            applications_cookies(exchange, to.upstream.sticky.as_ref())
                .all(|name| is_read(credential, Some(name)))
        }
        _ => is_read(credential, None),
    };
    presented(exchange, to).find(|credential| !is_dealt_with(credential))
}

fn presented(exchange: &Exchange, to: Destination) -> impl Iterator<Item = Credential> {
    let sticky = to.upstream.sticky.as_ref();
    let names = exchange.head().headers.keys();
    let headers = names.filter(move |name| is_credential(exchange, name, sticky));
    let headers = headers.filter(move |name| !is_removed(exchange, name, to.protocol()));
    let session = exchange.connection().tls.as_ref();
    let others = [
        session
            .is_some_and(|session| !matches!(session.client, Identity::None))
            .then_some(Credential::ClientCertificate),
        (!exchange.authorization.grants().is_empty()).then_some(Credential::Grant),
        exchange.authorization.login().map(|_| Credential::Login),
        exchange
            .connection()
            .is_pinned()
            .then_some(Credential::ConnectionLogin),
    ];
    headers
        .cloned()
        .map(Credential::Header)
        .chain(others.into_iter().flatten())
}

fn is_credential(exchange: &Exchange, name: &HeaderName, sticky: Option<&StickyCookie>) -> bool {
    match *name {
        AUTHORIZATION | PROXY_AUTHORIZATION => true,
        COOKIE => applications_cookies(exchange, sticky).next().is_some(),
        _ => names_a_credential(name.as_str()),
    }
}

/// Their names. The sticky cookie is ours, and names a backend and no visitor.
fn applications_cookies<'a>(
    exchange: &'a Exchange,
    sticky: Option<&'a StickyCookie>,
) -> impl Iterator<Item = &'a [u8]> {
    let fields = exchange.head().headers.get_all(COOKIE).into_iter();
    let cookies = fields
        .flat_map(|field| field.as_bytes().split(|byte| *byte == b';'))
        .map(<[u8]>::trim_ascii);
    let names = cookies
        .filter(|cookie| !cookie.is_empty())
        .filter_map(|cookie| cookie.split(|byte| *byte == b'=').next());
    names.filter(move |name| sticky.is_none_or(|sticky| *name != sticky.name.as_bytes()))
}

/// `proxy_set_header Cookie "";` keeps the backend from knowing the visitor, unless it is told in
/// another way.
fn is_removed(exchange: &Exchange, name: &HeaderName, protocol: Protocol) -> bool {
    let rules = &exchange.rules().backend_request;
    let mut own = rules
        .headers
        .iter()
        .filter(|rule| rule.field.name == name)
        .peekable();
    let is_replaced = (rules.drop_headers || own.peek().is_some())
        && own.all(|rule| rule.value.variables().next().is_none());
    let is_remote_user = protocol == Protocol::Fastcgi && name == AUTHORIZATION;
    let headers = rules
        .headers
        .iter()
        .filter(|rule| !is_hop_by_hop(&rule.field.name));
    let parameters = rules.parameters.iter().filter(|_| protocol.is_cgi());
    let told = headers
        .map(|rule| &rule.value)
        .chain(parameters.map(|parameter| &parameter.value));
    // What a snippet has defined may have been made from anything.
    let may_tell = |variable: &Variable| match variable {
        Variable::Own(_) | Variable::Redefined(..) | Variable::Capture(_) => true,
        variable => header_behind(variable).as_ref() == Some(name),
    };
    is_replaced && !is_remote_user && !told.flat_map(Template::variables).any(may_tell)
}

fn header_behind(variable: &Variable) -> Option<HeaderName> {
    match variable {
        Variable::Header(name) => Some(name.clone()),
        Variable::Cookie(_) => Some(COOKIE),
        Variable::RemoteUser => Some(AUTHORIZATION),
        _ => None,
    }
}

/// Finds out whether a value is made from a credential: directly, or through `map`, `set` and `if`.
struct Tracer<'a> {
    exchange: &'a Exchange,
    route: &'a Route,
    credential: &'a Credential,
    /// The one that is looked for, where each cookie counts by itself.
    cookie: Option<&'a [u8]>,
    is_automatic: bool,
}

impl Tracer<'_> {
    fn is_in(&self, template: &Template, depth: u8) -> bool {
        template.variables().any(|variable| match variable {
            Variable::Own(name) | Variable::Redefined(name, _) => {
                depth > 0 && self.defines(name, depth - 1)
            }
            variable => self.is_read_by(variable),
        })
    }

    fn is_read_by(&self, variable: &Variable) -> bool {
        let header = match variable {
            Variable::Cookie(name) if self.is_automatic => {
                return self
                    .cookie
                    .is_some_and(|cookie| cookie.eq_ignore_ascii_case(name.as_bytes()));
            }
            // It says nothing of a bearer token.
            Variable::RemoteUser if self.exchange.value(variable).is_empty() => return false,
            variable => header_behind(variable),
        };
        match self.credential {
            Credential::Header(name) => header.as_ref() == Some(name),
            Credential::ClientCertificate => {
                matches!(
                    variable,
                    Variable::ClientCertificate(_) | Variable::SslClientVerify
                )
            }
            // An authorizer that names nobody has only looked at these.
            Credential::Grant => {
                matches!(header, Some(COOKIE | AUTHORIZATION)) && !self.is_visitor_named()
            }
            Credential::Login | Credential::ConnectionLogin => false,
        }
    }

    fn is_visitor_named(&self) -> bool {
        self.exchange.authorization.identity().next().is_some()
            || !self.exchange.rules().access.authorizer_values.is_empty()
    }

    fn defines(&self, name: &str, depth: u8) -> bool {
        let rules = self.exchange.rules();
        let of_site = self.exchange.site().map_or(&[][..], |site| &site.steps);
        (*self.credential == Credential::Grant
            && rules
                .access
                .authorizer_values
                .iter()
                .any(|(own, _)| own == name))
            || rules
                .maps
                .iter()
                .any(|map| map.name == name && self.is_in(&map.source, depth))
            || self.is_set_by(of_site, name, depth)
            || self.is_set_by(&self.route.steps, name, depth)
    }

    fn is_set_by(&self, steps: &[Step<Arc<Route>>], name: &str, depth: u8) -> bool {
        let sets_it = |step: &Step<_>| matches!(step, Step::Set(own, _) if own == name);
        steps.iter().any(|step| match step {
            Step::Set(own, value) => own == name && self.is_in(value, depth),
            Step::If(condition, body) => {
                (body.steps.iter().any(sets_it) && self.is_in(&condition.subject, depth))
                    || self.is_set_by(&body.steps, name, depth)
            }
            _ => false,
        })
    }
}
