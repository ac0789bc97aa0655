//! The real binary against the real Docker engine. `docs/development.md` describes the set-up.

#[path = "../support/mod.rs"]
mod support;

mod acme;
mod balancing;
mod certificate_files;
mod deploys;
mod discovery;
mod http;
mod lifecycle;
mod retries;
mod routing;
