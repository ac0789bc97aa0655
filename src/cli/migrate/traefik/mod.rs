//! What replaces a running Traefik: its static configuration as our settings, with its own labels
//! and the files that its labels and routers need.

mod acme;
mod dynamic;
mod entry_points;
mod providers;
pub mod replacement;
pub mod static_config;
#[cfg(test)]
mod tests;
mod translation;
mod trust;
