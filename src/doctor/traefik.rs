//! What is wrong with Traefik's labels that routing does not see.

use jiff::Timestamp;

use crate::certs::TraefikResolver;
use crate::config::{ContainerConfig, Exposing};
use crate::model::{Container, Diagnostic, HostName, HostPattern, PAIR_SEPARATOR, Site};
use crate::routing::STAND_IN_CERTIFICATE;
use crate::status::View;

pub async fn examine(view: &View) -> Vec<Diagnostic> {
    let mut findings = unread_labels(view);
    findings.extend(without_certificates(view));
    let files = view.config.folders.traefik_acme.clone();
    let unreadable = tokio::task::spawn_blocking(move || {
        let problems = files.iter().filter_map(|path| {
            let problem = TraefikResolver::read_all(path).err()?.to_string();
            let fix = "mount Traefik's file there, or remove GANGPLANK_TRAEFIK_ACME";
            Some(Diagnostic::warning(path.display(), problem, fix))
        });
        Vec::from_iter(problems)
    });
    findings.extend(unreadable.await.unwrap_or_default());
    findings
}

fn unread_labels(view: &View) -> Vec<Diagnostic> {
    let is_unread = |container: &&Container| {
        view.config.traefik.is_none()
            && container.phase.is_alive()
            && Exposing::Enabled.takes(container)
            && !ContainerConfig::parse(container).is_routed()
    };
    let inventory = view.inventory.borrow();
    let containers = inventory.containers.iter().map(|container| &**container);
    let problem = "has Traefik's labels, which are not read";
    let fix = "set GANGPLANK_TRAEFIK_LABELS=true on the proxy, unless a Traefik serves it";
    containers
        .filter(is_unread)
        .map(|one| Diagnostic::warning(&one.name, problem, fix))
        .collect()
}

/// One that is being ordered has a report of its own if that fails.
fn without_certificates(view: &View) -> Vec<Diagnostic> {
    let wanted = view.wanted.borrow();
    let routes = view.proxy.routes.load();
    let catalog = view.served.borrow().catalog.clone();
    let is_covered = |site: &Site, host: &HostName| {
        let shown = catalog.for_site(site, host.as_str(), Timestamp::now());
        let mut names = wanted.iter().flat_map(|spec| &spec.names);
        shown.is_some_and(|(_, certificate)| certificate.info.covers(host.as_str()))
            || names.any(|name| name.covers(host))
    };
    // One in the folder that does not fit its host has a report of its own.
    let is_of_traefik =
        |stem: &String| stem == STAND_IN_CERTIFICATE || stem.contains(PAIR_SEPARATOR);
    let sites = routes.table.sites.iter();
    let sites = sites.filter(|site| site.certificate.as_ref().is_some_and(is_of_traefik));
    let unwanted = sites.filter_map(|site| match &site.pattern {
        HostPattern::Exact(host) if !is_covered(site, host) => Some(host),
        _ => None,
    });
    let problem = "has no certificate of its own, so browsers warn";
    let fix = "give its router a tls.certresolver of any name, or put a certificate in the folder";
    unwanted
        .map(|host| Diagnostic::warning(host, problem, fix))
        .collect()
}
