//! The routers that are left out: those that a deploy has replaced, and those that were not meant
//! for a port.

use std::collections::BTreeSet;
use std::rc::Rc;

use super::resolved::{Candidate, Resolved, Routers};
use crate::config::application_name;
use crate::model::{Diagnostic, HostPattern, RequestMatch, TextMatch};
use crate::routing::build::inputs::Workload;

/// Whether it is leaving, and the next container of its application says what holds from now on.
pub fn has_successor(workload: &Workload, all: &[&Workload]) -> bool {
    let own = &workload.container;
    let succeeds = |other: &&Workload| {
        !other.is_leaving()
            && other.config.is_routed()
            && other.container.host == own.host
            && application_name(own) == application_name(&other.container)
    };
    workload.is_leaving() && all.iter().any(succeeds)
}

/// A router that is leaving holds its requests, until one of its name or its rule takes them. With
/// only one of the two, that must have no fewer guards.
pub fn drop_replaced(candidates: &mut Vec<Candidate>) {
    let replaces = |new: &Candidate, old: &Candidate| {
        let has_name = new.router.name == old.router.name;
        // On this host, a catch-all for error pages comes to the same as `Host` does.
        let has_rule = new.router.matcher == old.router.matcher
            || (new.condition == old.condition && !new.router.is_open());
        let is_as_strict = new.router.port == old.router.port
            && (new.router.guards() >= old.router.guards() || old.router.pipeline.is_none());
        !new.router.is_leaving()
            && new.router.workload.is_some()
            && ((has_name && has_rule) || ((has_name || has_rule) && is_as_strict))
    };
    let is_replaced = |old: &Candidate| {
        old.router.is_leaving() && candidates.iter().any(|new| replaces(new, old))
    };
    let mut verdicts = Vec::from_iter(candidates.iter().map(is_replaced)).into_iter();
    candidates.retain(|_| verdicts.next() == Some(false));
}

/// Where routers disagree on a further port, it has TLS.
pub fn drop_plain_beside_tls(routers: &mut Routers, diagnostics: &mut Vec<Diagnostic>) {
    let is_deciding = |one: &&Rc<Resolved>| one.is_tls && !one.is_latent && !one.is_leaving();
    let ports = BTreeSet::from_iter(routers.iter().filter(is_deciding).map(|one| one.port));
    for router in routers.extract_if(.., |one| !one.is_tls && ports.contains(&one.port)) {
        let is_wanted = !router.is_latent && !router.is_leaving();
        let Some(workload) = router.workload.filter(|_| is_wanted) else {
            continue;
        };
        let problem = format!(
            "router {} is not served on port {}, where another has tls",
            router.name, router.port
        );
        let fix = "give it tls, or an entry point of its own";
        diagnostics.push(Diagnostic::error(&workload.container.name, problem, fix));
    }
}

/// Of one site, whose host its `own` routers name. Those that are `further` match it besides.
pub fn on_their_ports<'a>(
    host: &HostPattern,
    own: &Routers<'a>,
    further: &Routers<'a>,
) -> Routers<'a> {
    let all = [own.as_slice(), further].concat();
    let is_kept = |(index, router): &(usize, &Rc<Resolved>)| {
        // A catch-all with `tls` says nothing of how a host's own routers were meant.
        let is_own = *index < own.len() && !router.is_latent;
        let rivals = if is_own { own } else { &all };
        let mut rivals = Vec::from_iter(rivals.iter().map(|other| &**other));
        rivals.retain(|other| {
            !other.is_latent && other.port == router.port && other.is_tls == router.is_tls
        });
        let is_alone = router.is_latent && rivals.is_empty();
        !is_alone
            && !rivals
                .iter()
                .any(|rival| is_for_plain_http(host, router, rival))
    };
    let kept = all.iter().enumerate().filter(is_kept);
    kept.map(|(_, router)| router.clone()).collect()
}

/// Beside a rival with TLS, one without `tls` may have been for plain HTTP alone. Neither may
/// become a way round the other's guards.
fn is_for_plain_http(host: &HostPattern, router: &Resolved, rival: &Resolved) -> bool {
    if !router.is_tls_assumed {
        return false;
    }
    let [own, theirs] = [router, rival].map(|one| simplified(&one.condition_at(host)));
    let is_unguarded = router.guards() == 0;
    // Without the redirect, all that it lets in could come by plain HTTP as well.
    let passes_guard = router.redirects_scheme()
        && rival.guards() > 0
        && router.priority >= rival.priority
        && (is_unguarded || own == theirs || own == RequestMatch::ALWAYS);
    let is_twin = own == theirs && !rival.is_open();
    if rival.is_tls_assumed {
        return router.is_latent && is_unguarded && passes_guard;
    }
    passes_guard || (router.has_other_ports && (is_unguarded || is_twin))
}

fn simplified(condition: &RequestMatch) -> RequestMatch {
    condition.map(&|single| match single {
        RequestMatch::Path(TextMatch::StartsWith(start)) if start == "/" => RequestMatch::ALWAYS,
        other => other.clone(),
    })
}
