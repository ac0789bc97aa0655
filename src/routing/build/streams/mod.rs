//! Containers' TCP and UDP ports, and their passthrough hosts. They come after all sites and
//! `stream` blocks, and take nothing from those.

mod guards;
mod loops;
mod options;
mod passthrough;
mod ports;
mod shadowing;
mod tls;

pub use passthrough::take_passthroughs;

use super::claim::Claim;
use super::inputs::{Inputs, Workload};
use super::plan::Plan;

/// `workloads` are in order of precedence. `passthroughs` has the claims on each such host.
pub fn add(inputs: &Inputs, workloads: &[&Workload], passthroughs: &[Vec<Claim>], plan: &mut Plan) {
    let first_upstream = plan.table.upstreams.len();
    passthrough::add_all(inputs, passthroughs, plan);
    ports::add(inputs, workloads, plan);
    loops::cut(inputs, first_upstream, plan);
}
