//! Whether clients can get to the ports that the proxy listens on.

use crate::discovery::Inspection;
use crate::model::{Container, Diagnostic, Networking, PortKeeper};
use crate::status::View;

pub async fn examine(view: &View, inspection: &Inspection) -> Vec<Diagnostic> {
    let routes = view.proxy.routes.load_full();
    let own = own_container(view, inspection).await;
    let mut findings = Vec::new();
    let mut wanted = Vec::new();
    let listening = match &routes.port_keeper {
        PortKeeper::Holder(holder) => {
            let holder = inspection.find(&holder.container).await;
            let both = own.as_ref().zip(holder.as_ref());
            findings.extend(both.and_then(|(own, holder)| published_in_vain(view, own, holder)));
            wanted.push((view.config.http_port, false, "HTTP".to_owned()));
            wanted.push((view.config.https_port, false, "HTTPS".to_owned()));
            holder
        }
        _ => own,
    };
    let streams = routes.table.streams.values();
    wanted.extend(streams.map(|stream| (stream.port, stream.udp, stream.origin.clone())));
    if let Some(container) = listening {
        let missing = wanted
            .iter()
            .filter_map(|(port, udp, user)| unpublished(&container, *port, *udp, user));
        findings.extend(missing);
    }
    findings
}

async fn own_container(view: &View, inspection: &Inspection) -> Option<Container> {
    let name = view.inventory.borrow().proxy_networks.container.clone()?;
    inspection.find(&[name]).await
}

fn unpublished(container: &Container, port: u16, udp: bool, user: &str) -> Option<Diagnostic> {
    let Networking::Attached(networks) = &container.networking else {
        return None;
    };
    // On a macvlan network clients come directly, and Swarm's ports are not the container's.
    let needs_publishing = container.service.is_none() && networks.values().all(|one| one.bridged);
    let mut published = container.published.iter();
    if !needs_publishing || published.any(|one| one.inner == port && one.udp == udp) {
        return None;
    }
    let suffix = if udp { "/udp" } else { "" };
    Some(Diagnostic::warning(
        &container.name,
        format!("does not publish port {port}{suffix}, so only containers can reach it for {user}"),
        format!("add \"{port}:{port}{suffix}\" to its ports, and create it again"),
    ))
}

fn published_in_vain(view: &View, proxy: &Container, holder: &Container) -> Option<Diagnostic> {
    let main_ports = [view.config.http_port, view.config.https_port];
    // In the holder's network namespace, the proxy has the holder's ports.
    let mut own = proxy
        .published
        .iter()
        .filter(|one| !holder.published.contains(one));
    let port = own.find(|one| main_ports.contains(&one.inner))?.inner;
    Some(Diagnostic::error(
        &proxy.name,
        format!(
            "publishes port {port}, but takes its clients from {}",
            holder.name
        ),
        format!("publish the port on {} only", holder.name),
    ))
}
