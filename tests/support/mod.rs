//! What the integration tests share: a private Docker network with the real binary, applications and Pebble on it.

#![allow(dead_code, unused_imports, reason = "each test binary uses its own part")]

mod client;
mod compose;
mod load;
mod pebble;
mod pki;
mod process;
mod stack;
mod stand_ins;

pub use client::{Reply, curl};
pub use compose::Project;
pub use load::{Load, connect_tls};
pub use pebble::Pebble;
pub use pki::Authority;
pub use process::{Process, free_port, run, shell, try_run, unique_name, wait_for, wait_up_to};
pub use stack::{
    BINARY, Container, Launch, Proxy, REPOSITORY, Stack, backend_binary, base_image, docker, python, sha1,
};
pub use stand_ins::StandIns;
