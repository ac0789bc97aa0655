//! A scope's rules, its guard and its route.
//!
//! These types contain one another, so they share a file: a route has rules, and the rules of
//! access have guards with rules of their own and a route to an authorizer.

use std::sync::Arc;

use http::header::COOKIE;
use http::{HeaderName, StatusCode};

use super::backend::{
    BackendRequestLayer, BackendRequestRules, BackendTlsLayer, BackendTlsRules, Buffering,
    TransportLayer, TransportRules,
};
use super::client::{ClientLayer, ClientRules};
use super::files::{FileLayer, FileRules};
use super::inheritance::rule_set;
use super::limits::{LimitLayer, LimitRules};
use super::logs::{LogLayer, LogRules};
use super::real_ip::{RealIpLayer, RealIpRules};
use super::response::{
    BodyLayer, BodyRules, ErrorPageLayer, ErrorPageRules, RedirectLayer, RedirectRules,
    ResponseHeaderLayer, ResponseHeaderRules,
};
use crate::model::diagnostic::Diagnostic;
use crate::model::directives::access::{Cors, Referer, UserFile};
use crate::model::directives::cache::CacheRules;
use crate::model::directives::content::{Action, TryFiles};
use crate::model::directives::rewrite::{Map, Step};
use crate::model::inheritable::Inheritable::Set;
use crate::model::request::addresses::{AddressList, AddressRule};
use crate::model::request::host::HostName;
use crate::model::request::login::LoginRule;
use crate::model::request::path::PathRule;
use crate::model::text::pattern::{Pattern, RegexLimitExceeded};
use crate::model::text::template::Template;
use crate::model::upstream::backend::Protocol;

rule_set! {
    /// The rules of a scope, with all that it inherits.
    Rules, Layer;
    values {
        /// That of the innermost scope that says anything about access.
        guard: Option<Arc<Guard>>,
    }
    lists {
        maps: Map,
    }
    groups {
        access: AccessRules, AccessLayer;
        real_ip: RealIpRules, RealIpLayer;
        limits: LimitRules, LimitLayer;
        client: ClientRules, ClientLayer;
        backend_request: BackendRequestRules, BackendRequestLayer;
        /// For HTTP and gRPC backends.
        http: TransportRules, TransportLayer;
        /// For FastCGI and uwsgi backends.
        cgi: TransportRules, TransportLayer;
        backend_tls: BackendTlsRules, BackendTlsLayer;
        files: FileRules, FileLayer;
        redirects: RedirectRules, RedirectLayer;
        error_pages: ErrorPageRules, ErrorPageLayer;
        response: ResponseHeaderRules, ResponseHeaderLayer;
        body: BodyRules, BodyLayer;
        logs: LogRules, LogLayer;
        cache: CacheRules, CacheRules;
    }
}

impl Layer {
    /// Admits nobody.
    pub fn closed() -> Self {
        let mut layer = Self::default();
        layer.access.closed = Set(true);
        layer
    }
}

impl Rules {
    /// The rules of a scope inside this one. One that states nothing shares these.
    pub fn within(self: &Arc<Self>, inner: &Layer) -> Arc<Self> {
        if inner.is_empty() {
            return self.clone();
        }
        Arc::new(self.overlaid(inner))
    }

    /// The guards of this scope and of those around it, innermost first.
    pub fn guards(&self) -> impl Iterator<Item = &Arc<Guard>> {
        std::iter::successors(self.guard.as_ref(), |guard| guard.rules.guard.as_ref())
    }

    pub fn transport(&self, protocol: Protocol) -> &TransportRules {
        if protocol.is_cgi() {
            &self.cgi
        } else {
            &self.http
        }
    }

    /// For requests, and for responses. As in nginx, gRPC is never buffered.
    pub fn buffering(&self, protocol: Protocol) -> (Buffering, Buffering) {
        if matches!(protocol, Protocol::Grpc | Protocol::Grpcs) {
            return (Buffering::Off, Buffering::Off);
        }
        let transport = self.transport(protocol);
        (transport.request_buffering, transport.response_buffering)
    }

    /// Whether `error_page` applies to a backend's response.
    pub fn intercepts(&self, protocol: Protocol, status: StatusCode) -> bool {
        self.transport(protocol).intercept_errors && status.as_u16() >= 300
    }

    /// Reports each cache that cookies would bypass, unless the backend never gets the client's.
    pub fn cache_advice(&self) -> Vec<Diagnostic> {
        let request = &self.backend_request;
        let sets_cookie = request.headers.iter().any(|rule| rule.field.name == COOKIE);
        if request.drop_headers || sets_cookie {
            return Vec::new();
        }
        self.cache.cookie_advice()
    }
}

/// What one scope says about who may enter.
#[derive(Debug)]
pub struct Guard {
    /// `None` for the site as a whole.
    pub path: Option<PathRule>,
    /// The locations that it is nested in.
    pub enclosing: Vec<PathRule>,
    /// The container, or the file and line, that it comes from.
    pub owner: String,
    pub source: GuardSource,
    /// With all that the scope inherits. Their `guard` is that of the scope around it.
    pub rules: Arc<Rules>,
    pub stated: StatedAccess,
    /// Above all `VIRTUAL_ALLOW` and `VIRTUAL_DENY`. A client must pass each.
    pub address_lists: Vec<AddressList>,
    /// `VIRTUAL_LOGIN`. A visitor must pass each, and no snippet lifts them.
    pub logins: Vec<LoginRule>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum GuardSource {
    /// A mounted file, or `NETWORK_ACCESS`.
    File,
    /// `default_location`, which was not written with any one container in mind.
    DefaultLocation,
    /// Containers' variables, which never lift another guard.
    Variables,
    /// The proxy's variables, where a container has them and the one at `/` has not. Any container
    /// below may undo them.
    ProxyDefaults,
}

/// Which of its rules a scope has set itself, if only to `off`.
#[derive(Debug, Default, Clone, Copy, PartialEq)]
pub struct StatedAccess {
    pub closed: bool,
    pub addresses: bool,
    /// The address rules are those of `NETWORK_ACCESS`, and so a container's.
    pub network_access: bool,
    pub password: bool,
    pub authorizer: bool,
}

impl Guard {
    pub fn is_from_variables(&self) -> bool {
        matches!(
            self.source,
            GuardSource::Variables | GuardSource::ProxyDefaults
        )
    }

    /// Whether it turns anybody away. One that does not can only lift others.
    pub fn demands_anything(&self) -> bool {
        let Self { rules, stated, .. } = self;
        stated.closed
            || !self.address_lists.is_empty()
            || !self.logins.is_empty()
            || (stated.addresses && AddressRule::may_refuse(&rules.access.addresses))
            || (stated.password && rules.access.realm.is_some())
            || (stated.authorizer && rules.access.authorizer.is_some())
    }

    pub fn covers(&self, path: &[u8]) -> Result<bool, RegexLimitExceeded> {
        for rule in self.enclosing.iter().chain(&self.path) {
            if !rule.matches(path)? {
                return Ok(false);
            }
        }
        Ok(true)
    }
}

#[derive(Debug)]
pub struct Route {
    pub path: PathRule,
    pub rules: Arc<Rules>,
    /// Run before the access rules.
    pub steps: Vec<Step<Arc<Route>>>,
    pub try_files: Option<TryFiles>,
    pub action: Action,
    pub nested: Vec<Arc<Route>>,
    /// For [`Action::Continue`]: the stage whose steps, limits and guards follow this one's.
    pub next: Option<Arc<Route>>,
    /// The file and line of its snippet. Empty for a container's route that has none.
    pub origin: String,
}

impl Route {
    /// The one that has the content.
    pub fn last_stage(&self) -> &Self {
        self.next.as_deref().map_or(self, Self::last_stage)
    }

    /// The first stage of each router that this route goes on to, in the order that they are tried.
    pub fn routers(&self) -> impl Iterator<Item = &Arc<Self>> {
        let steps = self.next.iter().flat_map(|choice| &choice.steps);
        steps.filter_map(|step| match step {
            Step::If(_, router) => Some(router),
            _ => None,
        })
    }

    /// Adds the rules of these routes, and of the locations and `if` blocks in them.
    pub fn collect_rules<'a>(routes: &'a [Arc<Self>], scopes: &mut Vec<&'a Rules>) {
        for route in routes {
            scopes.push(&route.rules);
            Self::collect_rules(&route.nested, scopes);
            Self::collect_rules(route.next.as_slice(), scopes);
            for step in &route.steps {
                if let Step::If(_, body) = step {
                    Self::collect_rules(std::slice::from_ref(body), scopes);
                }
            }
        }
    }
}

rule_set! {
    /// Who may enter.
    AccessRules, AccessLayer;
    values {
        /// An access rule here cannot be honoured, so nobody gets in.
        closed: bool,
        /// Only for requests that a rule has sent here.
        internal: bool,
        /// Basic authentication is on when there is a realm, unless its variables make it `off`.
        realm: Option<Arc<Template>>,
        passwords: UserFile,
        authorizer: Option<Authorizer>,
        /// The address rules begin with those of `NETWORK_ACCESS`, which match everybody. These are
        /// the rest of them.
        after_network_access: AddressList,
        /// The scope is that of `default_location`.
        is_default_location: bool,
        /// The scope is a container's location, or lies in one.
        is_container_location: bool,
        /// One of address, password and authorizer is enough.
        satisfy_any: bool,
        cors: Option<Cors>,
    }
    lists {
        /// The first that matches decides. With no match the client may enter.
        addresses: AddressRule,
        /// From the proxy's own variables. A client must pass these too, and no snippet discards
        /// them.
        imposed_addresses: AddressList,
        /// Likewise from the proxy's own variables.
        imposed_logins: LoginRule,
        /// The names of the containers behind the route, where one of them may be the host's
        /// authorizer.
        backend_names: String,
        valid_referers: Referer,
        /// Variables that are set from the authorizer's response.
        authorizer_values: (String, Template),
    }
}

impl AccessRules {
    pub fn may_refuse(&self) -> bool {
        self.realm.is_some()
            || self.authorizer.is_some()
            || !self.imposed_addresses.is_empty()
            || !self.imposed_logins.is_empty()
            || AddressRule::may_refuse(&self.addresses)
    }

    /// The same realm, and the same file of users.
    pub fn has_password_of(&self, other: &Self) -> bool {
        self.realm == other.realm && self.passwords.is_same(&other.passwords)
    }
}

/// Asks another service whether a request may pass.
#[derive(Debug, Clone, PartialEq)]
pub enum Authorizer {
    /// nginx's `auth_request`: a path on the same site.
    Path(String),
    /// `VIRTUAL_FORWARD_AUTH`. Its refusals go to the visitor as they are.
    Service(Arc<AuthService>),
}

#[derive(Debug)]
pub struct AuthService {
    pub url: String,
    pub host: HostName,
    pub route: Arc<Route>,
    pub identity_headers: Vec<HeaderName>,
    /// For further such headers, by their names in lower case.
    pub identity_pattern: Option<Pattern>,
}

impl AuthService {
    /// Whether its answer has the say on this header, and not the client.
    pub fn replaces(&self, name: &HeaderName) -> bool {
        let is_like = |pattern: &Pattern| pattern.matches(name.as_str()).unwrap_or(true);
        self.identity_headers.contains(name) || self.identity_pattern.as_ref().is_some_and(is_like)
    }
}

impl PartialEq for AuthService {
    fn eq(&self, other: &Self) -> bool {
        self.url == other.url
            && self.identity_headers == other.identity_headers
            && self.identity_pattern == other.identity_pattern
    }
}
