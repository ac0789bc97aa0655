//! What `gangplank explain` says of the backends.

use super::cache;
use super::dry_run::DryRun;
use crate::model::{Forward, Route, Target};
use crate::proxy::content::forward::options;
use crate::upstream::{BackendState, WeightedBackend};

impl DryRun<'_> {
    pub(super) async fn backends(&mut self, route: &Route, target: &Forward) -> String {
        cache::explain(self.exchange, route, target, self.routes).await;
        self.buffering(target);
        let Target::Containers(index) = target.target else {
            return format!("it is passed to {}", target.place());
        };
        let upstream = &self.routes.upstreams[index.0];
        for WeightedBackend { backend, weight } in upstream.members() {
            let address = backend
                .endpoint
                .address
                .map_or("no address".into(), |address| address.to_string());
            let name = backend.name();
            let state = backend.state().name();
            self.exchange.trace.note("Backend", || {
                format!("{name} at {address}: {state}, weight {weight}")
            });
            self.subjects.push(name);
        }
        let candidates = [
            BackendState::Ready,
            BackendState::Unhealthy,
            BackendState::Starting,
        ]
        .into_iter()
        .find_map(|state| {
            let members = || {
                upstream
                    .members()
                    .iter()
                    .filter(move |member| member.backend.is(state))
            };
            let has_weights = members().any(|member| member.weight > 0);
            let names = members()
                .filter(|member| member.weight > 0 || !has_weights)
                .map(|member| member.backend.name());
            names.reduce(|all, name| format!("{all} or {name}"))
        });
        match candidates {
            _ if self.routes.table.upstreams[index.0].paused => {
                "it waits, and then gets 503: the host is paused; run \"gangplank resume\"".into()
            }
            Some(names) => format!("it is passed to {names}"),
            None if upstream.should_answer() => {
                "502: no backend accepts connections; \"gangplank doctor\" says why".into()
            }
            None => "503, unless a container starts while it waits: none is running".into(),
        }
    }

    fn buffering(&mut self, target: &Forward) {
        let protocol = match &target.target {
            Target::External(_, protocol) => Some(*protocol),
            Target::Containers(index) => self.routes.upstreams[index.0]
                .backends()
                .next()
                .map(|backend| backend.endpoint.protocol),
        };
        let Some(protocol) = protocol else { return };
        let (requests, responses) = self.exchange.rules().buffering(protocol);
        self.exchange.trace.note("Buffering", || {
            format!(
                "requests {}, responses {}",
                requests.name(),
                responses.name()
            )
        });
        options::explain(self.exchange, target, protocol);
    }
}
