//! Which routers each host has, and in which order they are tried.
//!
//! A host that a rule names is a site of its own, and so is each pattern for other hosts.

use std::borrow::Cow;
use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use http::StatusCode;

use super::catalog::Catalog;
use super::resolve::routers_of;
use super::resolved::{Backends, Candidate, Pipeline, Resolved, Routers, Used};
use super::{patterns, sifting};
use crate::config::{Exposure, Middleware, PortChoice, RouterClaim, TraefikConfig};
use crate::model::Inheritable::Set;
use crate::model::{
    Diagnostic, HostName, HostPattern, PathRule, Protocol, RequestMatch, UrlChange,
};
use crate::routing::build::claim::{Claim, conflict};
use crate::routing::build::inputs::{Inputs, Workload};

static EVERY_REQUEST: RequestMatch = RequestMatch::ALWAYS;

/// By the host's pattern.
#[derive(Default)]
pub struct RoutersByHost<'a> {
    hosts: BTreeMap<String, HostRouters<'a>>,
    /// The sites of regular expressions, in the order in which they are tried.
    pub regex_sites: Vec<HostPattern>,
}

#[derive(Default)]
pub struct HostRouters<'a> {
    pub ranked: Vec<Candidate<'a>>,
    claims: Vec<(&'a Workload, Exposure)>,
}

impl<'a> RoutersByHost<'a> {
    /// `claims` are those of `VIRTUAL_HOST`. `workloads` are in order of precedence.
    pub fn new(
        inputs: &'a Inputs,
        workloads: &[&'a Workload],
        claims: &BTreeMap<String, Vec<Claim>>,
        diagnostics: &mut Vec<Diagnostic>,
    ) -> Self {
        let mut all = Self::default();
        let Some(config) = &inputs.config.traefik else {
            return all;
        };
        let catalog = Catalog::new(workloads);
        let mut routers = Vec::new();
        for workload in workloads {
            if workload.definitions().is_some() && !sifting::has_successor(workload, workloads) {
                let own = routers_of(inputs, &catalog, workload, diagnostics);
                routers.extend(own.into_iter().map(Rc::new));
            }
        }
        sifting::drop_plain_beside_tls(&mut routers, diagnostics);
        let (named, open) = by_host(routers);
        let redirections = redirections(config);
        let exact = named
            .into_iter()
            .map(|(host, own)| (HostPattern::Exact(host.clone()), own, open.clone()));
        let others = patterns::sites(&open).into_iter();
        let others = others.map(|site| (site.host, site.own, site.further));
        for (host, own, mut further) in exact.chain(others) {
            let virtual_hosts = claims.get(&host.to_string()).map_or(&[][..], Vec::as_slice);
            if virtual_hosts
                .iter()
                .any(|claim| claim.exposure.is_passthrough())
            {
                diagnostics.extend(report_passed_through(&host, &own));
                continue;
            }
            // A catch-all takes nothing from a `VIRTUAL_HOST`, unless its container is on the host.
            further.retain(|router| {
                let is_beside = |other: &Rc<Resolved>| is_of_one_container(router, other);
                (virtual_hosts.is_empty() || own.iter().any(is_beside))
                    && own.iter().all(|other| !Rc::ptr_eq(router, other))
                    && router.condition_at(&host) != RequestMatch::NEVER
            });
            let mut routers = sifting::on_their_ports(&host, &own, &further);
            routers.extend_from_slice(&redirections);
            all.add(host, routers, diagnostics);
        }
        all
    }

    pub fn get(&self, host: &str) -> Option<&HostRouters<'a>> {
        self.hosts.get(host)
    }

    pub fn claims(&self) -> impl Iterator<Item = (&String, Vec<Claim<'_>>)> {
        self.hosts.iter().map(|(host, routers)| {
            let claims = routers.claims.iter();
            (
                host,
                claims
                    .map(|(workload, exposure)| Claim { workload, exposure })
                    .collect(),
            )
        })
    }

    fn add(&mut self, host: HostPattern, routers: Routers<'a>, diagnostics: &mut Vec<Diagnostic>) {
        let candidate = |router: Rc<Resolved<'a>>| Candidate {
            condition: router.condition_at(&host),
            router,
        };
        let mut candidates = Vec::from_iter(routers.into_iter().map(candidate));
        candidates.retain(|candidate| candidate.condition != RequestMatch::NEVER);
        sifting::drop_replaced(&mut candidates);
        let mut claims = Vec::new();
        for Candidate { router, .. } in &candidates {
            claims.extend(
                router
                    .claimants()
                    .filter_map(|one| Some((one, exposure(&host, router, one)?))),
            );
        }
        claims.dedup_by(|one, other| std::ptr::eq(one.0, other.0) && one.1 == other.1);
        if !claims.is_empty() {
            let ranked = rank(&host, candidates, diagnostics);
            self.hosts
                .insert(host.to_string(), HostRouters { ranked, claims });
            self.regex_sites
                .extend(matches!(host, HostPattern::Regex(_)).then_some(host));
        }
    }
}

impl<'a> HostRouters<'a> {
    /// The name and the port of each. Another host's containers may take one of them away.
    pub fn outline(&self) -> impl Iterator<Item = (&'a str, u16)> {
        self.ranked
            .iter()
            .map(|one| (one.router.name, one.router.port))
    }

    /// The site holds for as long as these and its claimants are unchanged.
    pub fn dependencies(&self) -> impl Iterator<Item = &'a Workload> {
        self.ranked
            .iter()
            .flat_map(|one| one.router.dependencies.iter().copied())
    }
}

/// Those that name each host, and those that may match a host that they do not name.
fn by_host<'a>(routers: Routers<'a>) -> (BTreeMap<&'a HostName, Routers<'a>>, Routers<'a>) {
    let mut named: BTreeMap<_, Routers> = BTreeMap::new();
    let mut open = Vec::new();
    for router in routers {
        let hosts = router
            .matcher
            .hosts()
            .into_iter()
            .filter(|(_, is_negated)| !is_negated);
        for host in BTreeSet::from_iter(hosts.map(|(host, _)| host)) {
            named.entry(host).or_default().push(router.clone());
        }
        if router.is_open() {
            open.push(router);
        }
    }
    (named, open)
}

fn is_of_one_container(one: &Resolved, other: &Resolved) -> bool {
    one.workload.map(std::ptr::from_ref) == other.workload.map(std::ptr::from_ref)
}

fn redirections(config: &TraefikConfig) -> Routers<'_> {
    let points = &config.entry_points;
    let routers = points.redirections().map(|(name, port, redirection)| {
        let redirect = Used {
            name: format!("the redirection of {name}"),
            middleware: Cow::Owned(Middleware::Redirect {
                change: UrlChange::Scheme(redirection.scheme.clone(), Some(redirection.port)),
                is_permanent: redirection.is_permanent,
            }),
            is_trusted: true,
            pages: None,
        };
        Resolved {
            name,
            rule: "every request",
            matcher: &EVERY_REQUEST,
            priority: redirection.priority,
            port,
            is_tls: port == points.https_port,
            is_tls_assumed: false,
            is_latent: false,
            has_other_ports: false,
            tls_policy: None,
            workload: None,
            pipeline: Some(Pipeline {
                middlewares: vec![redirect],
                backends: Backends::Status(StatusCode::IM_A_TEAPOT),
            }),
            dependencies: Vec::new(),
        }
    });
    routers.map(Rc::new).collect()
}

/// By priority. Of equals, one that stays comes first, then the stricter, then the newer.
fn rank<'a>(
    host: &HostPattern,
    mut candidates: Vec<Candidate<'a>>,
    diagnostics: &mut Vec<Diagnostic>,
) -> Vec<Candidate<'a>> {
    candidates.sort_by_key(|Candidate { router, .. }| {
        (
            Reverse(router.priority),
            router.is_leaving(),
            Reverse(router.guards()),
        )
    });
    let mut ranked: Vec<Candidate> = Vec::new();
    for candidate in candidates {
        let router = &candidate.router;
        let is_replica = |other: &&Candidate| {
            let other = &other.router;
            other.name == router.name && other.rule == router.rule && other.port == router.port
        };
        match ranked.iter().find(is_replica) {
            Some(first) => diagnostics.extend(report_difference(host, &first.router, router)),
            None => ranked.push(candidate),
        }
    }
    ranked
}

fn report_difference(
    host: &HostPattern,
    winner: &Resolved,
    loser: &Resolved,
) -> Option<Diagnostic> {
    fn middlewares<'a>(router: &'a Resolved) -> Option<Vec<&'a Middleware>> {
        let used = router.pipeline.as_ref()?.middlewares.iter();
        Some(used.map(|used| &*used.middleware).collect())
    }
    let name = |router: &Resolved| Some(router.workload?.container.name.clone());
    let setting = format!("router {}", winner.name);
    (middlewares(winner) != middlewares(loser) && !loser.is_leaving()).then_some(conflict(
        &host.to_string(),
        &setting,
        &name(winner)?,
        &name(loser)?,
    ))
}

fn report_passed_through(host: &HostPattern, routers: &Routers) -> Vec<Diagnostic> {
    let report = |router: &Rc<Resolved>| {
        let problem = format!(
            "router {} is not served, because {host} is passed through",
            router.name
        );
        Some(Diagnostic::warning(
            &router.workload?.container.name,
            problem,
            "remove the router",
        ))
    };
    routers
        .iter()
        .filter(|router| !router.is_leaving())
        .filter_map(report)
        .collect()
}

fn exposure(host: &HostPattern, router: &Resolved, claimant: &Workload) -> Option<Exposure> {
    let mut site = claimant.config.traefik.as_ref()?.site.clone();
    if let Some(policy) = router.tls_policy {
        site.ssl_policy = Set(policy);
    }
    Some(Exposure {
        host: patterns::site_name(host),
        site,
        path: PathRule::root(),
        dest: None,
        port: PortChoice::Refused,
        protocol: Protocol::Http,
        router: Some(RouterClaim {
            name: router.name.into(),
            port: router.port,
            is_tls: router.is_tls,
        }),
    })
}
