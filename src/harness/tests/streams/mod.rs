//! TCP ports, UDP ports and passthrough hosts.

mod passthrough;
mod tcp;
mod udp;

use crate::harness::container;
use crate::model::Container;

/// One without a web site. `variables` are separated by spaces.
fn service(name: &str, variables: &str) -> Container {
    let mut container = container(name, 1, variables);
    let settings = &mut container.settings.variables;
    settings.retain(|name, _| !["VIRTUAL_HOST", "VIRTUAL_PORT"].contains(&name.as_str()));
    container.started = jiff::Timestamp::now();
    container
}
