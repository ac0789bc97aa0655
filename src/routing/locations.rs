//! A site's routes: one for each container path, and those that its snippets add or replace.

use std::collections::HashMap;
use std::sync::Arc;

use http::StatusCode;

use super::build::Inputs;
use super::file_names::FileNames;
use super::route::Service;
use crate::model::{
    Action, Block, Diagnostic, Forward, HostPattern, Layer, Pass, PathRule, Return, Route, Rules, SiteName, Step,
};

pub struct Locations<'a> {
    pub inputs: &'a Inputs<'a>,
    pub host: &'a SiteName,
    pub files: &'a FileNames,
    /// Every site's, by the name that nginx-proxy would give it.
    pub upstreams: &'a HashMap<String, Forward>,
    pub diagnostics: &'a mut Vec<Diagnostic>,
}

impl Locations<'_> {
    /// Snippets' locations come first, as their regular expressions do in nginx-proxy.
    pub fn build(&mut self, rules: &Arc<Rules>, server: Option<&Block>, services: &[Service]) -> Vec<Arc<Route>> {
        let mut routes = Vec::new();
        for (path, block) in server.iter().flat_map(|server| &server.locations) {
            if services.iter().any(|service| service.path.is_same_as(path)) {
                let problem = format!(
                    "location {} is not used, because a container of {} has that path",
                    path.written, self.host.pattern
                );
                self.diagnostics.push(Diagnostic::error(
                    &block.origin,
                    problem,
                    "move it to a file whose name ends in _location_override",
                ));
            } else {
                routes.push(self.route(path, rules, block, None));
            }
        }
        for service in services {
            routes.extend(self.for_service(rules, service));
        }
        if let Some(answer) =
            self.inputs.config.default_root.as_ref().filter(|_| !routes.iter().any(|route| route.path.is_root()))
        {
            routes.push(self.route(
                &PathRule::root(),
                rules,
                &Block { steps: vec![Step::Return(answer.clone())], origin: "DEFAULT_ROOT".into(), ..Block::default() },
                None,
            ));
        }
        routes
    }

    fn for_service(&mut self, rules: &Arc<Rules>, service: &Service) -> Vec<Arc<Route>> {
        let (snippets, path) = (&self.inputs.mounted.snippets, &service.path);
        let mut layer = self.access(service);
        let replacement = self
            .files
            .for_path(snippets, path, "_location_override")
            .or_else(|| self.files.for_host(snippets, "_location_override").filter(|_| path.is_root()));
        if let Some(replacement) = replacement {
            if layer.realm.is_some() || service.internal {
                let problem = format!(
                    "replaces the location of {}, so its htpasswd file and NETWORK_ACCESS do not apply",
                    self.host.pattern
                );
                self.diagnostics.push(Diagnostic::warning(
                    &replacement.origin,
                    problem,
                    "put auth_basic, or allow and deny, in this file",
                ));
            }
            if replacement.layer.closed.is_some() {
                return vec![self.route(path, rules, &Block::closed(replacement.origin.clone()), None)];
            }
            let rules = rules.within(&replacement.layer);
            return replacement.locations.iter().map(|(path, block)| self.route(path, &rules, block, None)).collect();
        }
        let snippet = self
            .files
            .for_path(snippets, path, "_location")
            .or_else(|| self.files.for_host(snippets, "_location"))
            .or_else(|| snippets.get("default_location"));
        let mut block = snippet.map(|snippet| Block::clone(snippet)).unwrap_or_default();
        layer.extend(&block.layer);
        block.layer = layer;
        vec![self.route(path, rules, &block, Some(service.action.clone()))]
    }

    fn access(&self, service: &Service) -> Layer {
        let (mounted, host, path) = (self.inputs.mounted, &self.host.written, &service.path);
        let for_path = self
            .files
            .for_path(&mounted.passwords, path, "")
            .map(|passwords| (passwords, format!("{host}{}", path.written)));
        let guard =
            for_path.or_else(|| self.files.for_host(&mounted.passwords, "").map(|passwords| (passwords, host.clone())));
        let is_regex = matches!(self.host.pattern, HostPattern::Regex(_));
        Layer {
            addresses: if service.internal { mounted.internal.clone() } else { Vec::new() },
            realm: guard
                .as_ref()
                .map(|(_, place)| Some(format!("Restricted {}", if is_regex { "access" } else { place }).into())),
            passwords: guard.map(|(passwords, _)| passwords.clone()),
            ..Layer::default()
        }
    }

    fn route(&mut self, path: &PathRule, outer: &Arc<Rules>, block: &Block, action: Option<Action>) -> Arc<Route> {
        let rules = outer.within(&block.layer);
        let passed = block.pass.as_ref().map(|pass| self.pass(pass, &block.origin));
        Arc::new(Route {
            path: path.clone(),
            steps: block.steps.clone(),
            action: passed.or(action).unwrap_or(Action::Return(Return { status: StatusCode::NOT_FOUND, text: None })),
            nested: block.locations.iter().map(|(path, inner)| self.route(path, &rules, inner, None)).collect(),
            rules,
        })
    }

    fn pass(&mut self, pass: &Pass, origin: &str) -> Action {
        let Some(named) = self.upstreams.get(&pass.host) else {
            let fix = format!("use the upstream name of a running site, such as {}", self.host.written);
            self.diagnostics.push(Diagnostic::error(
                origin,
                format!("passes to {}, which is no site's upstream", pass.host),
                fix,
            ));
            return Action::Return(Return { status: StatusCode::BAD_GATEWAY, text: None });
        };
        Action::Forward(Forward { dest: pass.dest.clone(), ..named.clone() })
    }
}
