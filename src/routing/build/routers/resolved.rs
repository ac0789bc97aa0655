//! A router with all that it names.

use std::borrow::Cow;
use std::rc::Rc;

use http::StatusCode;

use crate::config::{Middleware, Reference, Service, SslPolicy};
use crate::model::{HostPattern, RequestMatch, UrlChange};
use crate::routing::build::inputs::Workload;

pub type Routers<'a> = Vec<Rc<Resolved<'a>>>;

/// A router on one port.
pub struct Resolved<'a> {
    pub name: &'a str,
    pub rule: &'a str,
    pub matcher: &'a RequestMatch,
    pub priority: i64,
    pub port: u16,
    pub is_tls: bool,
    pub is_tls_assumed: bool,
    /// It is on this port only for a host that has another router there.
    pub is_latent: bool,
    pub has_other_ports: bool,
    pub tls_policy: Option<SslPolicy>,
    /// `None` for the redirection of an entry point.
    pub workload: Option<&'a Workload>,
    /// `None` when it is closed.
    pub pipeline: Option<Pipeline<'a>>,
    /// The others whose labels have had a part in it.
    pub dependencies: Vec<&'a Workload>,
}

pub struct Candidate<'a> {
    pub router: Rc<Resolved<'a>>,
    /// What is left of its rule on one site.
    pub condition: RequestMatch,
}

pub struct Pipeline<'a> {
    /// Without chains.
    pub middlewares: Vec<Used<'a>>,
    pub backends: Backends<'a>,
}

pub struct Used<'a> {
    pub name: String,
    pub middleware: Cow<'a, Middleware>,
    /// The operator has written it.
    pub is_trusted: bool,
    /// Of an `errors` middleware.
    pub pages: Option<Backends<'a>>,
}

pub enum Backends<'a> {
    /// The proxy answers with this.
    Status(StatusCode),
    Service(ServiceMembers<'a>),
}

pub struct ServiceMembers<'a> {
    pub reference: Reference,
    pub service: &'a Service,
    /// Each with its own definition, which has its port.
    pub members: Vec<(&'a Workload, &'a Service)>,
}

impl<'a> Resolved<'a> {
    /// One that is closed counts as stricter than any.
    pub fn guards(&self) -> usize {
        self.pipeline.as_ref().map_or(usize::MAX, Pipeline::guards)
    }

    /// Whether it may match a host that it does not name.
    pub fn is_open(&self) -> bool {
        self.matcher.at_host(None) != RequestMatch::NEVER
    }

    /// What is left of its rule on a site.
    pub fn condition_at(&self, host: &HostPattern) -> RequestMatch {
        match host {
            HostPattern::Exact(name) => self.matcher.at_host(Some(name)),
            _ => self.matcher.clone(),
        }
    }

    pub fn redirects_scheme(&self) -> bool {
        let mut used = self.pipeline.iter().flat_map(|all| &all.middlewares);
        used.any(|used| {
            matches!(
                &*used.middleware,
                Middleware::Redirect {
                    change: UrlChange::Scheme(..),
                    ..
                }
            )
        })
    }

    pub fn is_leaving(&self) -> bool {
        self.workload.is_some_and(Workload::is_leaving)
    }

    /// Its own container, and those of its service.
    pub fn claimants(&self) -> impl Iterator<Item = &'a Workload> {
        let members = match self.pipeline.as_ref().map(|pipeline| &pipeline.backends) {
            Some(Backends::Service(service)) => service.members.as_slice(),
            _ => &[],
        };
        self.workload
            .into_iter()
            .chain(members.iter().map(|(member, _)| *member))
    }
}

impl<'a> Pipeline<'a> {
    fn guards(&self) -> usize {
        self.middlewares
            .iter()
            .filter(|used| used.middleware.is_guard())
            .count()
    }

    /// Its own, and those of its error pages.
    pub fn services(&self) -> impl Iterator<Item = &ServiceMembers<'a>> {
        let of_pages = self
            .middlewares
            .iter()
            .filter_map(|used| used.pages.as_ref());
        [&self.backends]
            .into_iter()
            .chain(of_pages)
            .filter_map(|backends| match backends {
                Backends::Service(service) => Some(service),
                Backends::Status(_) => None,
            })
    }
}
