//! Where a route sends its requests, and what becomes of their paths.

use std::sync::Arc;

use super::backend::Protocol;
use super::external::ExternalUpstream;
use crate::model::text::template::Template;

#[derive(Debug, Clone, PartialEq)]
pub struct Forward {
    pub target: Target,
    pub dest: Dest,
    /// The name that nginx would know the upstream by. A backend's redirect to it is made public.
    pub upstream_name: String,
}

impl Forward {
    /// Its name, or for a single Unix socket that socket's path.
    pub fn place(&self) -> &str {
        match &self.target {
            Target::External(outside, _) if outside.name.starts_with("unix:") => &outside.name,
            _ => &self.upstream_name,
        }
    }
}

#[derive(Debug, Clone, PartialEq)]
pub enum Target {
    Containers(UpstreamIndex),
    External(Arc<ExternalUpstream>, Protocol),
}

/// What becomes of the request's target.
#[derive(Debug, Clone, PartialEq)]
pub enum Dest {
    Unchanged,
    /// Replaces the matched prefix.
    Prefix(String),
    /// Replaces all of it, query included.
    Whole(String),
    /// Likewise, with what this comes to.
    Computed(Template),
}

/// A position in the route table's list of upstreams.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct UpstreamIndex(pub usize);

/// Where a location sends its requests.
#[derive(Debug, Clone, PartialEq)]
pub struct Pass {
    /// For an address without a scheme.
    pub protocol: Protocol,
    pub url: Template,
    /// A Unix socket, in place of the address's host.
    pub socket: Option<Arc<ExternalUpstream>>,
}

impl Pass {
    /// What nginx takes for the host of a Unix socket.
    pub const SOCKET_HOST: &str = "localhost";

    /// `None` unless it names a Unix socket.
    pub fn to_socket(&self) -> Option<Forward> {
        let target = Target::External(self.socket.clone()?, self.protocol);
        Some(Forward {
            target,
            dest: Dest::Unchanged,
            upstream_name: Self::SOCKET_HOST.into(),
        })
    }
}
