//! The proxy inside a test's own process, on loopback and without Docker.
//!
//! All is real but discovery: a test says which containers exist, and each is a port on this
//! machine.
//!
//! Start at [`Setup`] for one proxy before backends that a test scripts, or at [`stack::Stack`] for
//! echo servers, curl and real servers. [`clock`] is for whatever takes time.

mod backend;
mod browser;
mod client;
mod clock;
mod fixtures;
mod http2;
mod message;
mod nginx;
mod programs;
mod provider;
mod proxy;
mod scripted;
mod setup;
mod stack;
mod startup;
mod tests;
mod twins;

use backend::Backend;
use fixtures::wait::{TIMEOUT, wait_for};
use proxy::{Proxy, connect};
use setup::{Setup, container};
