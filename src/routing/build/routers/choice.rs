//! The stage that follows a site's location `/`, and chooses among the host's routers.

use std::sync::Arc;

use http::StatusCode;
use http::header::SERVER;

use super::hosts::HostRouters;
use super::request_headers::RequestHeaders;
use super::resolved::{Backends, Candidate, Resolved};
use super::stages::{Stages, answer, when};
use super::upstreams::Targets;
use crate::config::Middleware;
use crate::model::{
    Action, HostPattern, LocationRewrite, PathRule, RequestMatch, Route, Rules, SiteAccess, Step,
};
use crate::routing::build::inputs::Inputs;
use crate::routing::build::layers::NO_TIMEOUT;

#[derive(Clone, Copy)]
pub struct SiteRouters<'a> {
    pub routers: &'a HostRouters<'a>,
    pub targets: &'a Targets,
}

/// Where a site is in the place of `HTTP_PORT` and `HTTPS_PORT`.
#[derive(Clone, Copy)]
pub struct SitePorts {
    pub http: u16,
    pub https: u16,
}

pub struct Choice {
    pub stage: Arc<Route>,
    /// The named locations of error pages.
    pub pages: Vec<Arc<Route>>,
}

impl SiteRouters<'_> {
    /// `location` has the rules of `/`. A request that no router takes gets `otherwise`, or 404.
    pub fn choice(
        &self,
        inputs: &Inputs,
        host: &HostPattern,
        ports: SitePorts,
        location: &Rules,
        otherwise: Option<&Action>,
    ) -> Option<Choice> {
        let passed = after_guards(location);
        let rules = as_under_traefik(&passed);
        let headers = RequestHeaders::new(inputs.config.traefik.as_ref()?, &rules);
        let mut pages = Vec::new();
        let mut steps = Vec::new();
        for Candidate { router, condition } in &self.routers.ranked {
            let stages = Stages {
                inputs,
                host,
                targets: self.targets,
                router,
                rules: rules.clone(),
                headers: headers.clone(),
                steps: Vec::new(),
                ended: Vec::new(),
                pages: &mut pages,
            };
            let mut first = stages.build();
            first.origin = describe(router);
            // The first router that matches is the one.
            first.steps.push(Step::Break);
            let on_port = RequestMatch::Port(ports.place_of(inputs, router.port));
            let condition = RequestMatch::all([on_port, headers.in_rule(condition)]);
            steps.push(when(condition, first));
        }
        steps.extend(otherwise.is_none().then(|| answer(StatusCode::NOT_FOUND)));
        let stage = Route {
            path: PathRule::root(),
            rules: passed.into(),
            steps,
            try_files: None,
            action: otherwise.cloned().unwrap_or(Action::Files),
            nested: Vec::new(),
            next: None,
            origin: String::new(),
        };
        Some(Choice {
            stage: stage.into(),
            pages,
        })
    }

    /// Adds what the rules of the stages do not show.
    pub fn add_to(&self, access: &mut SiteAccess) {
        for Candidate { router, condition } in &self.routers.ranked {
            // A rule that leaves a path out guards it too.
            access.depends_on_path |= router.guards() > 0 || condition.tests_path();
            let used = router
                .pipeline
                .iter()
                .flat_map(|pipeline| &pipeline.middlewares);
            for used in used {
                if let Middleware::BasicAuth(auth) = &*used.middleware
                    && let Some(field) = &auth.user_header
                {
                    access
                        .identity_headers
                        .get_or_insert_default()
                        .push(field.name.clone());
                }
            }
        }
    }
}

impl SitePorts {
    fn place_of(self, inputs: &Inputs, port: u16) -> u16 {
        match port {
            _ if port == inputs.config.http_port => self.http,
            _ if port == inputs.config.https_port => self.https,
            _ => port,
        }
    }
}

/// The location's guards and limits have been passed by then.
fn after_guards(location: &Rules) -> Rules {
    let mut rules = Rules {
        guard: None,
        access: Default::default(),
        ..location.clone()
    };
    rules.access.cors.clone_from(&location.access.cors);
    rules.access.authorizer_values = location.access.authorizer_values.clone();
    rules.limits.imposed_rates = Arc::default();
    rules.limits.rate_limits = Arc::default();
    rules.limits.connection_limits = Arc::default();
    rules.limits.stage = 1;
    rules
}

/// Where Traefik's defaults are not nginx's.
fn as_under_traefik(rules: &Rules) -> Rules {
    let mut rules = rules.clone();
    rules.client.keep_underscores = true;
    rules.http.read_timeout.get_or_insert(NO_TIMEOUT);
    let response = &mut rules.response;
    response.passed_headers = response
        .passed_headers
        .iter()
        .cloned()
        .chain([SERVER])
        .collect();
    if response.location_rewrites.is_empty() {
        response.location_rewrites = [LocationRewrite::Off].into();
    }
    rules
}

/// For `explain`, which finds the container's problems by the name at the end.
fn describe(router: &Resolved) -> String {
    let mut text = format!("{}, for {}", router.name, router.rule);
    if let Some(pipeline) = &router.pipeline {
        let names = Vec::from_iter(pipeline.middlewares.iter().map(|used| used.name.as_str()));
        if !names.is_empty() {
            text += &format!(", through {}", names.join(", "));
        }
        if let Backends::Service(service) = &pipeline.backends {
            text += &format!(", to {}", service.reference);
        }
    }
    let owner = router.workload.map(|own| own.container.name.as_str());
    format!(
        "{text} ({})",
        owner.unwrap_or("GANGPLANK_TRAEFIK_ENTRYPOINTS")
    )
}
