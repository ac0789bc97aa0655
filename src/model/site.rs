//! A site: one host pattern, its policy and its routes.

use std::sync::Arc;

use http::StatusCode;

use super::{HostPattern, PathRule, Policy, Rules, Template, TlsProfile};

#[derive(Debug)]
pub struct Site {
    pub pattern: HostPattern,
    /// The stem of the `.crt` and `.key` files that it is served with.
    pub certificate: Option<String>,
    /// Whether a certificate named after the very host that the client asks for comes first.
    /// That is how one wildcard site serves several names that each have their own.
    pub certificate_by_sni: bool,
    pub tls: TlsProfile,
    pub policy: Policy,
    pub rules: Arc<Rules>,
    /// Run before a route is chosen.
    pub steps: Vec<Step>,
    /// In the order in which regular expressions are tried.
    pub routes: Vec<Arc<Route>>,
}

#[derive(Debug)]
pub struct Route {
    pub path: PathRule,
    pub rules: Arc<Rules>,
    /// Run before the access rules.
    pub steps: Vec<Step>,
    pub action: Action,
    pub nested: Vec<Arc<Route>>,
}

#[derive(Debug, Clone)]
pub enum Step {
    Return(Return),
}

#[derive(Debug, Clone)]
pub enum Action {
    Forward(Forward),
    Redirect(Redirect),
    Return(Return),
    /// The debug endpoint, with all of its answer that does not depend on the request.
    Describe(Arc<serde_json::Value>),
}

#[derive(Debug, Clone)]
pub struct Forward {
    pub upstream: UpstreamIndex,
    /// Replaces the matched prefix.
    pub dest: Option<String>,
    /// The name that nginx would know the upstream by. A backend's redirect to it is made public.
    pub upstream_name: String,
    pub document_root: String,
}

/// A position in the route table's list of upstreams.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct UpstreamIndex(pub usize);

/// The answer of a redirect-only container.
#[derive(Debug, Clone, PartialEq)]
pub struct Redirect {
    pub status: StatusCode,
    pub location: String,
    pub preserve_url: bool,
}

/// nginx's `return`.
#[derive(Debug, Clone, PartialEq)]
pub struct Return {
    pub status: StatusCode,
    /// The target of a redirect, and otherwise the body.
    pub text: Option<Template>,
}
