//! Guards belong to a host and a scope of paths, and not to the container or location that a
//! request happens to reach.
//!
//! `path` combines the settings of one path's containers, and `removed` keeps them when those have
//! gone. `guard_scopes` collects every scope's guard while a site is built. `lookup::access` says
//! what a request must pass.

mod guard_scopes;
mod identity;
mod overlaps;
mod path;
mod removed;

pub use guard_scopes::GuardScopes;
pub use identity::IDENTITY_HEADERS;
pub use overlaps::report_overlaps;
pub use path::{ContainerAccess, PathAccess, Variables, names_own_machine};
pub use removed::RemovedPath;
