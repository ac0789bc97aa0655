//! The guard scopes of a host's paths.

use std::collections::BTreeMap;
use std::sync::Arc;

use http::HeaderName;
use serde::{Deserialize, Serialize};

use crate::model::containers::container::RawSettings;
use crate::model::request::login::LoginRule;
use crate::model::rules::scope::Guard;

/// What guards a site, beyond the rules of each route.
#[derive(Debug, Default)]
pub struct SiteAccess {
    /// Some request may be turned away.
    pub is_guarded: bool,
    /// Who gets in depends on the path, so a backend must not read the path otherwise than we do.
    pub depends_on_path: bool,
    /// The guards that reach beyond their own location, outermost first.
    pub guard_scopes: Vec<Arc<Guard>>,
    /// The logins of all its paths.
    pub logins: Vec<LoginRule>,
    /// Set where any path has an authorizer or a login: the headers that may name the visitor.
    pub identity_headers: Option<Vec<HeaderName>>,
}

/// By host: the paths whose guards must stay when their containers have gone.
pub type GuardedPaths = BTreeMap<String, Vec<Arc<GuardedPath>>>;

/// It is stored, so a new field needs `#[serde(default)]`.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct GuardedPath {
    /// As written in `VIRTUAL_PATH`.
    pub path: String,
    pub containers: Vec<GuardingContainer>,
    /// Its containers have made the site demand client certificates.
    pub demands_certificate: bool,
    /// A snippet serves something in it, and will again as soon as the host has any container.
    pub has_snippet: bool,
    /// Its containers have Traefik's routers on the host, and none has a `VIRTUAL_HOST` for it.
    #[serde(default)]
    pub is_of_routers: bool,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct GuardingContainer {
    pub name: String,
    pub declared: bool,
    /// Its access settings, and no others.
    pub settings: Arc<RawSettings>,
}
