//! A CrowdSec bouncer: `stream` asks for decisions, and `bouncer` keeps the list that they make.

mod bouncer;
mod stream;

pub use bouncer::{Bouncer, Decisions};
