//! Finds what a router names. One that lacks anything is closed.

use std::borrow::Cow;

use http::StatusCode;

use super::catalog::Catalog;
use super::resolved::{Backends, Pipeline, Resolved, ServiceMembers, Used};
use crate::config::{
    Flaw, Middleware, Provider, Reference, Router, RouterPort, Service, SslPolicy,
    is_same_application,
};
use crate::model::{Diagnostic, Phase};
use crate::routing::build::access::names_own_machine;
use crate::routing::build::inputs::{Inputs, Workload};

/// With those of its chains. It also ends a chain that names itself.
const MAX_MIDDLEWARES: usize = 64;

pub fn routers_of<'a>(
    inputs: &Inputs,
    catalog: &Catalog<'a>,
    workload: &'a Workload,
    diagnostics: &mut Vec<Diagnostic>,
) -> Vec<Resolved<'a>> {
    let routers = workload.definitions().map_or(&[][..], |all| &all.routers);
    let mut resolver = Resolver {
        inputs,
        catalog,
        workload,
        dependencies: Vec::new(),
    };
    let lost_guard = resolver.lost_guard(routers);
    let of_lost_guard = resolver.dependencies.clone();
    let mut resolved = Vec::new();
    for router in routers {
        let Some(matcher) = &router.matcher else {
            continue;
        };
        for port in router.ports.iter().chain(&router.latent_ports) {
            let is_latent = !router.ports.contains(port);
            let policy = resolver.tls_policy(port);
            let pipeline = match (&lost_guard, &policy) {
                (Some(flaw), _) | (_, Err(flaw)) => Err(flaw.clone()),
                _ => resolver.pipeline(router, port),
            };
            if let Err(flaw) = &pipeline
                && workload.container.phase != Phase::Gone
                && !is_latent
            {
                diagnostics.push(report_closed(workload, router, flaw));
            }
            resolved.push(Resolved {
                name: &router.name,
                rule: &router.rule,
                matcher,
                priority: router.priority,
                port: port.port,
                is_tls: port.tls.is_some(),
                is_tls_assumed: port.is_tls_assumed,
                is_latent,
                has_other_ports: is_latent || router.ports.len() > 1,
                tls_policy: policy.ok().flatten(),
                workload: Some(workload),
                pipeline: pipeline.ok(),
                dependencies: std::mem::replace(&mut resolver.dependencies, of_lost_guard.clone()),
            });
        }
    }
    resolved
}

fn report_closed(workload: &Workload, router: &Router, flaw: &Flaw) -> Diagnostic {
    let outcome = format!("router {} is closed", router.name);
    let error = flaw.error(&workload.container.name, &outcome);
    if router
        .service
        .as_ref()
        .is_ok_and(|service| service.provider == Provider::Internal && service.name != "noop")
    {
        return Diagnostic::advice(error.subject, error.problem, error.fix);
    }
    error
}

struct Resolver<'a, 'b> {
    inputs: &'b Inputs<'b>,
    catalog: &'b Catalog<'a>,
    workload: &'a Workload,
    dependencies: Vec<&'a Workload>,
}

impl<'a> Resolver<'a, '_> {
    /// What a router without a rule should have guarded would fall to the container's others.
    fn lost_guard(&mut self, routers: &[Router]) -> Option<Flaw> {
        let may_guard = |router: &&Router| {
            let middlewares = self.middlewares(router, &router.middlewares);
            middlewares.map_or(true, |all| {
                all.iter().any(|used| used.middleware.is_guard())
            })
        };
        let lost = routers
            .iter()
            .filter(|router| router.matcher.is_none())
            .find(may_guard)?;
        let cause = format!("it might serve what router {} should guard", lost.name);
        Some(Flaw::new(
            cause,
            format!("correct the rule of {}", lost.name),
        ))
    }

    fn tls_policy(&self, port: &RouterPort) -> Result<Option<SslPolicy>, Flaw> {
        let Some(tls) = &port.tls else {
            return Ok(None);
        };
        self.catalog.tls_policy(tls.options.as_ref(), self.workload)
    }

    fn pipeline(&mut self, router: &Router, port: &RouterPort) -> Result<Pipeline<'a>, Flaw> {
        let service = router.service.as_ref().map_err(Flaw::clone)?;
        let backends = self.backends(router, service, self.workload)?;
        // The operator's come first, and no container's own definition stands in for one of them.
        let mut middlewares = Vec::new();
        let nobody = Workload::default();
        self.expand(router, &port.middlewares, &nobody, &mut middlewares, &mut 0)?;
        self.expand(
            router,
            &router.middlewares,
            self.workload,
            &mut middlewares,
            &mut 0,
        )?;
        Ok(Pipeline {
            middlewares,
            backends,
        })
    }

    fn middlewares(&mut self, router: &Router, names: &[Reference]) -> Result<Vec<Used<'a>>, Flaw> {
        let mut found = Vec::new();
        self.expand(router, names, self.workload, &mut found, &mut 0)?;
        Ok(found)
    }

    fn expand(
        &mut self,
        router: &Router,
        names: &[Reference],
        asker: &Workload,
        found: &mut Vec<Used<'a>>,
        count: &mut usize,
    ) -> Result<(), Flaw> {
        for reference in names {
            *count += 1;
            if *count > MAX_MIDDLEWARES {
                let cause = format!("it has over {MAX_MIDDLEWARES} middlewares");
                return Err(Flaw::new(cause, "see whether a chain names itself"));
            }
            let index = &self.catalog.middlewares;
            let outcome = index.only(reference, asker);
            match outcome {
                Ok((definer, _)) => self.dependencies.push(definer),
                Err(_) => self
                    .dependencies
                    .extend(index.all(reference).iter().map(|one| one.workload)),
            }
            let (definer, middleware) = outcome?;
            self.check(reference, middleware, definer)?;
            let pages = match middleware {
                Middleware::Chain(inner) => {
                    self.expand(router, inner, definer, found, count)?;
                    continue;
                }
                Middleware::Errors(errors) => {
                    Some(self.backends(router, &errors.service, definer)?)
                }
                _ => None,
            };
            found.push(Used {
                name: reference.to_string(),
                middleware: Cow::Borrowed(middleware),
                is_trusted: definer.container.declared,
                pages,
            });
        }
        Ok(())
    }

    /// What a middleware needs of the proxy.
    fn check(
        &self,
        name: &Reference,
        middleware: &Middleware,
        definer: &Workload,
    ) -> Result<(), Flaw> {
        let users = &self.inputs.mounted.traefik.users;
        let is_listed = |path| {
            let listed = self
                .inputs
                .config
                .traefik
                .iter()
                .flat_map(|config| &config.users_files);
            definer.container.declared || Vec::from_iter(listed).contains(&path)
        };
        match middleware {
            Middleware::BasicAuth(auth)
                if let Some(path) = &auth.users_file
                    && !(is_listed(path) && users.contains_key(path)) =>
            {
                let cause = format!("{name} names a file, which a container may not choose");
                let fix = format!(
                    "mount {} into the proxy, and add it to GANGPLANK_TRAEFIK_USERS_FILES",
                    path.display()
                );
                Err(Flaw::new(cause, fix))
            }
            Middleware::ForwardAuth(auth)
                if !definer.container.declared && names_own_machine(&auth.address) =>
            {
                let cause = format!("{name} names the proxy's own loopback or metadata address");
                let fix = "name the service by its container's name, or define the middleware \
                    in GANGPLANK_TRAEFIK_FILE";
                Err(Flaw::new(cause, fix))
            }
            // The balancer's own address may well be on the list.
            Middleware::AllowList(list)
                if list.expects_balancer && !self.inputs.config.is_behind_balancer() =>
            {
                let cause = format!("{name} has an ipstrategy, and no proxy in front is trusted");
                Err(Flaw::new(
                    cause,
                    "put its address in GANGPLANK_TRUSTED_PROXIES, or remove ipstrategy",
                ))
            }
            _ => Ok(()),
        }
    }

    fn backends(
        &mut self,
        router: &Router,
        reference: &Reference,
        asker: &Workload,
    ) -> Result<Backends<'a>, Flaw> {
        if reference.provider == Provider::Internal {
            return internal(reference).map(Backends::Status);
        }
        let all = self.catalog.services.all(reference);
        self.dependencies.extend(all.iter().map(|one| one.workload));
        let (_, service) = self.catalog.services.first(reference, asker)?;
        let usable = all
            .iter()
            .filter_map(|one| Some((one.workload, one.value.as_ref().ok()?)));
        let is_member = |(member, own): &(&Workload, &Service)| {
            own.servers.is_none() && !self.is_namesake(router, member) && !self.is_loop(member, own)
        };
        let members: Vec<_> = usable.filter(is_member).collect();
        if members.is_empty() && service.servers.is_none() {
            return Ok(Backends::Status(StatusCode::NOT_FOUND));
        }
        Ok(Backends::Service(ServiceMembers {
            reference: reference.clone(),
            service,
            members,
        }))
    }

    /// Stacks that were copied from one example have the same names, and are not replicas.
    fn is_namesake(&self, router: &Router, other: &Workload) -> bool {
        let mut theirs = other.definitions().into_iter().flat_map(|all| &all.routers);
        theirs.any(|theirs| theirs.name == router.name && theirs.rule != router.rule)
            && !is_same_application(&self.workload.container, &other.container)
    }

    /// A router on the proxy's own container that only redirects has the proxy for its service.
    fn is_loop(&self, member: &Workload, service: &Service) -> bool {
        let config = self.inputs.config;
        let is_web_port = |port| port == config.http_port || port == config.https_port;
        self.inputs.proxy_networks.container.as_ref() == Some(&member.container.name)
            && service.port.is_none_or(is_web_port)
    }
}

fn internal(reference: &Reference) -> Result<StatusCode, Flaw> {
    match reference.name.as_str() {
        "noop" => Ok(StatusCode::IM_A_TEAPOT),
        "ping" => Ok(StatusCode::OK),
        _ => Err(Flaw::new(
            format!("{reference} is a part of Traefik"),
            "set GANGPLANK_ADMIN for the status page and metrics, and remove the router unless it \
             asks for a wildcard",
        )),
    }
}
