//! What the integration tests share: a private Docker network with the real binary, applications
//! and Pebble on it.

#![allow(
    dead_code,
    unused_imports,
    reason = "each test binary uses its own part"
)]

mod bind;
mod client;
mod compose;
mod container;
#[path = "../../src/harness/fixtures/mod.rs"]
mod fixtures;
pub mod image;
mod native;

mod launch;
mod load;
mod pebble;
mod php;
mod process;
mod redis;
mod relay;
mod second_engine;
mod stack;
mod stand_ins;
mod swarm;
mod unique;

pub use bind::Bind;
pub use client::curl;
pub use compose::Project;
pub use container::{Container, Proxy, served};
pub use fixtures::curl::Reply;
pub use fixtures::load::{Load, connect_tls};
pub use fixtures::pki::Authority;
pub use fixtures::process::{PYTHON, Process, REPOSITORY, python, run, shell, try_run};
pub use fixtures::wait::{pause_since, wait_for, wait_up_to};
pub use launch::Launch;
pub use native::{Native, rest_of};
pub use pebble::{Pebble, certified_site};
pub use php::php;
pub use redis::Redis;
pub use relay::{Docker, Relay};
pub use second_engine::SecondEngine;
pub use stack::{BINARY, Stack, backend_binary, base_image, docker, release_binary, sha1};
pub use stand_ins::StandIns;
pub use swarm::{Membership, Swarm};
pub use unique::{free_port, unique_name};
