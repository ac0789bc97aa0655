//! The routing rules, from containers' settings and mounted files to lookups.

mod addresses;
mod certificates;
mod fixtures;
mod hosts;
mod locations;
mod properties;
mod site_cache;
mod sites;
mod streams;
