//! From what exists to what is served: a pure function, and lookups in its result.

mod address;
mod aliases;
mod build;
mod certificates;
mod describe;
mod file_names;
mod guards;
mod hosts;
mod locations;
mod memory;
mod paths;
#[cfg(test)]
mod properties;
mod route;
mod servers;
mod site;
mod table;
#[cfg(test)]
mod tests;

pub use build::{Inputs, Plan, Workload, build, further_certificates, rebuild};
pub use memory::Memory;
pub use paths::{RouteMatch, find_route, normalise_path};
pub use table::{Listener, RouteTable, Undecided};
