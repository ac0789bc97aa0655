//! What users get: the images, the demo, the Compose files, the package and the release archive.
//!
//! These proxies see every container on the engine, so this is a binary of its own and its tests
//! take turns.

#[path = "../support/mod.rs"]
mod support;

mod archive;
mod cargo_install;
mod compose;
mod front;
mod images;
mod publishing;
mod reach;
mod upgrade;
