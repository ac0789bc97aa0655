//! From what exists to what is served. `build` is a pure function that makes the route table, and
//! `lookup` is what a request asks of that table.

mod build;
mod lookup;
#[cfg(test)]
mod tests;

pub use build::access::IDENTITY_HEADERS;
pub use build::certificates::STAND_IN_CERTIFICATE;
pub use build::forward_auth::AUTH_DEPTH;
pub use build::inputs::{Inputs, Workload, further_certificates};
pub use build::login::add_redirect_uri;
pub use build::plan::Plan;
pub use build::site_cache::SiteCache;
pub use build::{build, rebuild};
pub use lookup::access::gates::{Gate, Password, Refused, check_addresses, gates, logins};
pub use lookup::access::guard_scopes::{enters_guard_scope, is_guarded_from_outside};
pub use lookup::locations::{RouteMatch, find_route};
pub use lookup::normalise::{normalise_keeping_slashes, normalise_path};
pub use lookup::own_names::is_own_name;
pub use lookup::table::{Listener, RouteTable};
