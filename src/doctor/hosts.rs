//! What is wrong with the containers of `GANGPLANK_HOSTS`.

use futures_util::{StreamExt, stream};

use super::listening;
use crate::config::ContainerConfig;
use crate::model::{Container, Diagnostic, Member, Phase, Protocol};
use crate::status::View;

pub async fn examine(view: &View) -> Vec<Diagnostic> {
    let table = view.proxy.routes.load().table.clone();
    let members = table.upstreams.iter().flat_map(|spec| &spec.members);
    let remote =
        members.filter(|member| member.endpoint.is_remote && member.phase == Phase::Running);
    let probes = stream::iter(remote).map(unanswering).buffer_unordered(16);
    let mut findings: Vec<_> = probes.filter_map(std::future::ready).collect().await;
    let inventory = view.inventory.borrow();
    findings.extend(
        inventory
            .containers
            .iter()
            .filter_map(|one| open_beside_guard(one)),
    );
    findings
}

async fn unanswering(member: &Member) -> Option<Diagnostic> {
    let endpoint = &member.endpoint;
    let address = endpoint
        .address
        .filter(|_| endpoint.protocol != Protocol::Udp)?;
    if listening::connect(address).await.is_some() {
        return None;
    }
    let way = member.reached_by.as_deref().unwrap_or_default();
    Some(Diagnostic::error(
        &member.name,
        format!("takes no connection at {address}, {way}"),
        "check that the application listens on 0.0.0.0, that its host's firewall lets the proxy \
         in, and the host's address and routable in GANGPLANK_HOSTS",
    ))
}

fn open_beside_guard(container: &Container) -> Option<Diagnostic> {
    let host = container.host.as_ref()?;
    let mut published = container.published.iter();
    let port = published.find(|one| one.address.is_unspecified())?.outer;
    let config = ContainerConfig::parse(container);
    let has_guard = *config.access.settings != Default::default();
    (has_guard && config.is_backend() && container.phase.is_alive()).then(|| {
        let problem = format!(
            "has access rules, but port {port} is open on every address of the host {}, where \
             they do not apply",
            host.name
        );
        let fix = "publish it only on the address that the proxy uses, as in \"10.0.0.2::80\"";
        Diagnostic::warning(&container.name, problem, fix)
    })
}
