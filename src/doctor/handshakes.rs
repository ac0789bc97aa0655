//! Backends whose TLS the proxy cannot speak.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use futures_util::{StreamExt, stream};
use tokio::time::timeout;

use super::listening;
use crate::admin::View;
use crate::model::{Action, Diagnostic, Endpoint, Forward, Outside, Protocol, Route, Target};
use crate::upstream::{HandshakeFailure, OutsideHosts, Wire};

const PATIENCE: Duration = Duration::from_secs(3);

/// `None` unless it answers in TLS and the handshake fails. Other checks explain the rest.
pub async fn too_old(name: &str, endpoint: &Endpoint) -> Option<Diagnostic> {
    let address = endpoint.address.filter(|_| matches!(endpoint.protocol, Protocol::Https | Protocol::Grpcs))?;
    let error = timeout(PATIENCE, Wire::open(listening::connect(address).await?, endpoint)).await.ok()?.err()?;
    let failure = HandshakeFailure::of(&error);
    let problem = format!("its backend at {address} {}", failure.problem(&error));
    (failure != HandshakeFailure::NotTls || endpoint.container_id.is_empty())
        .then(|| Diagnostic::error(name, problem, failure.fix()))
}

/// The same for the hosts that `VIRTUAL_UPSTREAM` and `proxy_pass` name, which is where appliances are.
pub async fn outside_docker(view: &View) -> Vec<Diagnostic> {
    let table = view.proxy.routes.load().table.clone();
    let mut targets = Targets::new();
    for site in &table.sites {
        collect(&site.pattern.to_string(), &site.routes, &mut targets);
    }
    let hosts = OutsideHosts::new(view.proxy.resolver.clone());
    let examine = async |((site, _), (outside, protocol)): ((String, String), (Arc<Outside>, Protocol))| {
        let upstream = hosts.upstream(&outside, protocol, &table.container_names).await;
        too_old(&site, &upstream.members().first()?.0.endpoint).await
    };
    stream::iter(targets).map(examine).buffer_unordered(16).filter_map(std::future::ready).collect().await
}

/// By site and upstream.
type Targets = BTreeMap<(String, String), (Arc<Outside>, Protocol)>;

fn collect(site: &str, routes: &[Arc<Route>], targets: &mut Targets) {
    for route in routes {
        if let Action::Forward(Forward { target: Target::Outside(outside, protocol), .. }) = &route.action
            && matches!(protocol, Protocol::Https | Protocol::Grpcs)
        {
            targets.insert((site.into(), outside.name.clone()), (outside.clone(), *protocol));
        }
        collect(site, &route.nested, targets);
    }
}
