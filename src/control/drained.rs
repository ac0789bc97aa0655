//! Tells which stopping containers have no request in flight, so that their networks can be left.

use std::collections::HashSet;
use std::time::Duration;

use tokio::sync::watch;

use crate::discovery::Drained;
use crate::model::{Phase, Protocol};
use crate::proxy::{Shared, Snapshot};

/// The end of a request wakes nobody, so that requests pay nothing for this.
const POLL_WHILE_BUSY: Duration = Duration::from_millis(10);

/// Never returns.
pub async fn report_drained(proxy: &Shared, output: watch::Sender<Drained>) {
    let mut changes = proxy.request_queue.changes();
    loop {
        let stopping = Stopping::among(&proxy.routes.load());
        output.send_if_modified(|known| std::mem::replace(known, stopping.drained) != *known);
        tokio::select! {
            _ = changes.changed() => {}
            () = tokio::time::sleep(POLL_WHILE_BUSY), if stopping.is_any_busy => {}
        }
    }
}

struct Stopping {
    drained: Drained,
    is_any_busy: bool,
}

impl Stopping {
    fn among(routes: &Snapshot) -> Self {
        let mut drained = Drained::new();
        let mut busy = HashSet::new();
        for (spec, upstream) in routes.table.upstreams.iter().zip(&routes.upstreams) {
            let members = spec.members.iter().zip(upstream.backends());
            for (member, backend) in members.filter(|(member, _)| member.phase == Phase::Stopping) {
                let id = &member.endpoint.container_id;
                drained.insert(id.clone());
                // A UDP session has no end but a minute of silence.
                let is_busy = backend.in_flight() > 0 && member.endpoint.protocol != Protocol::Udp;
                busy.extend(is_busy.then_some(id));
            }
        }
        drained.retain(|id| !busy.contains(id));
        Self {
            drained,
            is_any_busy: !busy.is_empty(),
        }
    }
}
