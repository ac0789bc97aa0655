//! Backends whose TLS the proxy cannot speak.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use futures_util::{StreamExt, stream};
use tokio::time::timeout;

use super::listening;
use crate::model::{
    Action, Diagnostic, Endpoint, ExternalUpstream, Forward, Protocol, Route, Target,
};
use crate::status::View;
use crate::upstream::{BackendStream, ExternalUpstreams, HandshakeFailure, TlsOptions};

const PROBE_TIMEOUT: Duration = Duration::from_secs(3);

/// `None` unless it answers in TLS and the handshake fails. Other checks explain the rest.
pub async fn too_old(name: &str, endpoint: &Endpoint) -> Option<Diagnostic> {
    failing(name, endpoint, None).await
}

async fn failing(name: &str, endpoint: &Endpoint, tls: Option<&TlsOptions>) -> Option<Diagnostic> {
    let address = endpoint
        .address
        .filter(|_| matches!(endpoint.protocol, Protocol::Https | Protocol::Grpcs))?;
    let error = timeout(
        PROBE_TIMEOUT,
        BackendStream::open_with(listening::connect(address).await?, endpoint, tls),
    )
    .await
    .ok()?
    .err()?;
    let failure = HandshakeFailure::of(&error);
    let problem = format!("its backend at {address} {}", failure.problem(&error));
    (failure != HandshakeFailure::NotTls || endpoint.container_id.is_empty())
        .then(|| Diagnostic::error(name, problem, failure.fix()))
}

/// The same for the hosts that `VIRTUAL_UPSTREAM` and `proxy_pass` name, which is where appliances
/// are.
pub async fn outside_docker(view: &View) -> Vec<Diagnostic> {
    let table = view.proxy.routes.load().table.clone();
    let mut targets = Targets::new();
    for site in &table.sites {
        collect(&site.pattern.to_string(), &site.routes, &mut targets);
    }
    let hosts = ExternalUpstreams::new(view.proxy.resolver.clone());
    let examine = async |backend: ExternalBackend| {
        let upstream = hosts
            .upstream(&backend.external, backend.protocol, &table.container_names)
            .await;
        let endpoint = &upstream.backends().next()?.endpoint;
        failing(&backend.site, endpoint, backend.tls.as_ref()).await
    };
    stream::iter(targets.into_values())
        .map(examine)
        .buffer_unordered(16)
        .filter_map(std::future::ready)
        .collect()
        .await
}

struct ExternalBackend {
    site: String,
    external: Arc<ExternalUpstream>,
    protocol: Protocol,
    tls: Option<TlsOptions>,
}

/// By site and upstream.
type Targets = BTreeMap<(String, String), ExternalBackend>;

fn collect(site: &str, routes: &[Arc<Route>], targets: &mut Targets) {
    for route in routes {
        if let Some(backend) = external_tls_backend(site, route) {
            targets.insert((site.into(), backend.external.name.clone()), backend);
        }
        collect(site, &route.nested, targets);
    }
}

fn external_tls_backend(site: &str, route: &Route) -> Option<ExternalBackend> {
    let Action::Forward(Forward {
        target: Target::External(external, protocol @ (Protocol::Https | Protocol::Grpcs)),
        upstream_name,
        ..
    }) = &route.action
    else {
        return None;
    };
    let server_name = match &route.rules.backend_tls.server_name {
        // A name with variables is known only to a request.
        Some(name) => name.as_text()?,
        None => upstream_name,
    };
    Some(ExternalBackend {
        site: site.into(),
        external: external.clone(),
        protocol: *protocol,
        tls: TlsOptions::of(&route.rules, *protocol, || server_name.into()),
    })
}
