//! A site's routes: one for each container path, and those that its snippets add or replace.

use std::sync::Arc;

use super::files::SiteFiles;
use super::retained::RetainedGuards;
use crate::config::RouteOptions;
use crate::model::Inheritable::Set;
use crate::model::{
    Action, AddressRule, Block, Diagnostic, GuardedPath, Layer, PathRule, Route, Rules, Step,
};
use crate::routing::build::access::{PathAccess, RemovedPath};
use crate::routing::build::blocks::locations::Locations;
use crate::routing::build::inputs::Inputs;
use crate::routing::build::routers::choice::{Choice, SitePorts, SiteRouters};
use crate::routing::build::service::combine::Service;
use crate::routing::build::{layers, tls};

pub struct SiteRoutes<'a> {
    files: &'a SiteFiles<'a>,
    services: &'a [Service],
    retained: &'a RetainedGuards,
    site_rules: &'a Arc<Rules>,
    /// The site's, and the variables of the container at `/`. Snippets' locations inherit them.
    pub snippet_rules: Arc<Rules>,
    has_client_ca: bool,
    /// Whether any of its containers sets `VIRTUAL_FORWARD_AUTH`.
    has_forward_auth: bool,
    /// Those of Traefik, which the location `/` goes on to.
    pub routers: Option<(SiteRouters<'a>, SitePorts)>,
}

impl<'a> SiteRoutes<'a> {
    pub fn new(
        inputs: &Inputs,
        files: &'a SiteFiles<'a>,
        services: &'a [Service],
        retained: &'a RetainedGuards,
        site_rules: &'a Arc<Rules>,
    ) -> Self {
        let by_default = PathAccess::by_default(&inputs.config.guards);
        let root = services.iter().find(|service| service.path.is_root());
        let access = root.map(|root| &root.access).or(retained.at_root());
        let access = access.unwrap_or(&by_default);
        let options = root.map_or(&inputs.config.route, |root| &root.options);
        let of_root = layers::of_variables(site_rules, access, options, &files.host.pattern, "/");
        Self {
            files,
            services,
            retained,
            site_rules,
            snippet_rules: site_rules.within(&of_root),
            has_client_ca: tls::client_ca(inputs, files.names).is_some(),
            routers: None,
            has_forward_auth: services
                .iter()
                .any(|service| service.access.own.forward_auth.is_some()),
        }
    }

    /// Snippets' locations come first, as their regular expressions do in nginx-proxy. Also gives
    /// the guarded paths.
    pub fn build(
        &self,
        locations: &mut Locations,
        needs_certificates: bool,
    ) -> (Vec<Arc<Route>>, Vec<Arc<GuardedPath>>) {
        if let Some((layer, file)) = self.files.host_password() {
            locations
                .guard_scopes
                .of_block(&PathRule::root(), self.site_rules, &layer, &file);
        }
        let mut guarded = self.guard_removed_paths(locations);
        let mut routes = self.of_server(locations);
        for service in self.services {
            let mark = locations.guard_scopes.mark();
            let of_service = self.of_service(locations, service);
            if !self.files.is_displaced(&service.path) {
                routes.extend(of_service);
            }
            let demands_certificate =
                needs_certificates && service.access.demands_certificate(self.has_client_ca);
            if locations.guard_scopes.demand_since(mark) || demands_certificate {
                guarded.push(Arc::new(GuardedPath {
                    path: service.path.written.clone(),
                    containers: service.access.containers.clone(),
                    demands_certificate,
                    has_snippet: self.files.has_snippet_in(&service.path),
                    is_of_routers: service.is_of_routers,
                }));
            }
        }
        if !routes.iter().any(|route| route.path.is_root()) {
            routes.push(self.default_root(locations));
        }
        (routes, guarded)
    }

    fn default_root(&self, locations: &mut Locations) -> Arc<Route> {
        let answer = locations.inputs.config.default_root.clone();
        let block = Block {
            steps: Vec::from_iter(answer.map(Step::Return)),
            try_files: self
                .files
                .server
                .and_then(|server| server.try_files.clone()),
            origin: "DEFAULT_ROOT".into(),
            ..Block::default()
        };
        locations.route(
            &PathRule::root(),
            &self.snippet_rules,
            &block,
            &Action::Files,
        )
    }

    fn guard_removed_paths(&self, locations: &mut Locations) -> Vec<Arc<GuardedPath>> {
        let options = &locations.inputs.config.route;
        let mut guarded = Vec::new();
        for removed in &self.retained.removed {
            let RemovedPath { path, access, .. } = removed;
            let mark = locations.guard_scopes.mark();
            let rules = self.under_variables(locations, path, access, options);
            if let Some(file) = self.files.override_file(path) {
                locations.guard(path, &rules, &self.files.access_files(path, access));
                locations.guard(path, &rules, file);
            } else {
                let location = self.files.location(path, access, &Layer::default());
                locations.guard(path, &rules, &location);
            }
            if !locations.guard_scopes.demand_since(mark)
                && !self.retained.demands_certificate(removed)
            {
                locations.guard_scopes.drop_since(mark);
                continue;
            }
            if !self
                .retained
                .is_repeated(removed, self.files, self.services)
            {
                let report = removed.report(&self.files.host.pattern);
                locations.plan.diagnostics.push(report);
            }
            guarded.push(removed.record.clone());
        }
        guarded
    }

    /// The locations of `vhost.d/H`.
    fn of_server(&self, locations: &mut Locations) -> Vec<Arc<Route>> {
        let mut routes = Vec::new();
        for (path, block) in self
            .files
            .server
            .iter()
            .flat_map(|server| &server.locations)
        {
            let is_of_container = self
                .services
                .iter()
                .any(|service| service.path.is_same_as(path));
            let route = if is_of_container && self.files.override_file(path).is_none() {
                self.close_clash(locations, path, block)
            } else {
                locations.route(path, &self.snippet_rules, block, &Action::Files)
            };
            routes.push(route);
        }
        routes
    }

    fn close_clash(&self, locations: &mut Locations, path: &PathRule, block: &Block) -> Arc<Route> {
        let problem = format!(
            "location {} is also the path of a container of {}, so it is closed",
            path.written, self.files.host.pattern
        );
        let fix = "move its contents to a _location file, \
                   or the whole of it to a _location_override file";
        let report = Diagnostic::error(&block.origin, problem, fix);
        locations.plan.diagnostics.push(report);
        locations.guard(path, self.site_rules, block);
        // The clash is no guard, so it closes no other location.
        let closed = self.site_rules.within(&Block::closed(String::new()).layer);
        let empty = Block {
            origin: block.origin.clone(),
            ..Block::default()
        };
        locations.route(path, &closed, &empty, &Action::Files)
    }

    fn of_service(&self, locations: &mut Locations, service: &Service) -> Vec<Arc<Route>> {
        let Service { path, access, .. } = service;
        let rules = self.under_variables(locations, path, access, &service.options);
        if let Some(file) = self.files.override_file(path) {
            return self.of_override(locations, service, &rules, file);
        }
        let mut block = self.files.location(path, access, &service.limits);
        let diagnostics = &mut locations.plan.diagnostics;
        diagnostics.extend(self.report_unused_logins(access, &block.layer));
        diagnostics.extend(report_unused_addresses(access, &block));
        if self.has_forward_auth {
            block.layer.access.backend_names = service.backend_names.clone();
        }
        let Some(choice) = self.choice(locations.inputs, service, &rules.within(&block.layer))
        else {
            return vec![locations.route(path, &rules, &block, &service.action)];
        };
        locations.next = Some(choice.stage);
        let route = locations.route(path, &rules, &block, &Action::Continue);
        [route].into_iter().chain(choice.pages).collect()
    }

    /// `None` unless it is `/`, and the host has routers.
    fn choice(&self, inputs: &Inputs, service: &Service, location: &Rules) -> Option<Choice> {
        let (routers, ports) = self.routers.filter(|_| service.path.is_root())?;
        let otherwise = (!service.is_of_routers).then_some(&service.action);
        routers.choice(inputs, &self.files.host.pattern, ports, location, otherwise)
    }

    /// The locations of a `_location_override` file, in place of the service's own.
    fn of_override(
        &self,
        locations: &mut Locations,
        service: &Service,
        rules: &Arc<Rules>,
        file: &Block,
    ) -> Vec<Arc<Route>> {
        let Service { path, access, .. } = service;
        let unused = self.report_unused_logins(access, &Layer::default());
        locations.plan.diagnostics.extend(unused);
        locations.guard(path, rules, &self.files.access_files(path, access));
        if file.layer.access.closed.is_set() {
            let closed = Block::closed(file.origin.clone());
            return vec![locations.route(path, rules, &closed, &Action::Files)];
        }
        let server = self.files.server;
        let has_other_locations =
            self.services.len() > 1 || server.is_some_and(|server| !server.locations.is_empty());
        if has_other_locations && !Arc::ptr_eq(&rules.within(&file.layer), rules) {
            locations.plan.diagnostics.push(Diagnostic::warning(
&file.origin,
"has directives outside its locations, which hold only for those and not, as in nginx, for the \
 site",
"move them into its locations, or to the site's own file in vhost.d",
));
        }
        let outer = rules.within(&service.limits);
        let rules = locations
            .guard_scopes
            .of_block(path, &outer, &file.layer, &file.origin);
        file.locations
            .iter()
            .map(|(path, block)| locations.route(path, &rules, block, &Action::Files))
            .collect()
    }

    /// The site's rules, and over them the variables of one path's containers.
    fn under_variables(
        &self,
        locations: &mut Locations,
        path: &PathRule,
        access: &PathAccess,
        options: &RouteOptions,
    ) -> Arc<Rules> {
        let outer = self.site_rules;
        let host = &self.files.host.pattern;
        let mut layer = layers::of_variables(outer, access, options, host, &path.written);
        if access.defaults != Default::default() {
            let rules = outer.within(&layer);
            locations
                .guard_scopes
                .add_defaults(path, &rules, access, &self.snippet_rules);
        }
        let proxy_has_guards = locations.inputs.config.guards != Default::default();
        if proxy_has_guards {
            layer.access.is_container_location = Set(true);
        }
        locations
            .guard_scopes
            .of_variables(path, outer, &layer, access)
    }

    /// The variables that yield to the site's files, or to those of their `location`.
    fn report_unused_logins(&self, access: &PathAccess, location: &Layer) -> Vec<Diagnostic> {
        let site = &self.site_rules.access;
        let has_password = site.realm.is_some() || location.access.realm.is_set();
        let has_authorizer = site.authorizer.is_some() || location.access.authorizer.is_set();
        let PathAccess { own, defaults, .. } = access;
        let sets_password = own.users.is_some() || defaults.users.is_some();
        let sets_authorizer = own.forward_auth.is_some() || defaults.forward_auth.is_some();
        let clashes = [
            (has_password && sets_password)
                .then_some(("VIRTUAL_BASIC_AUTH", "an htpasswd file or auth_basic")),
            (has_authorizer && sets_authorizer).then_some(("VIRTUAL_FORWARD_AUTH", "auth_request")),
        ];
        let report = |(variable, other)| {
            let problem = format!("{variable} is not used, because {other} decides for this site");
            Diagnostic::warning(&self.files.host.pattern, problem, "remove one of the two")
        };
        clashes.into_iter().flatten().map(report).collect()
    }
}

fn report_unused_addresses(access: &PathAccess, location: &Block) -> Option<Diagnostic> {
    let rules = &location.layer.access;
    let is_lifted = rules.addresses.first() == Some(&AddressRule::ALLOW_ALL)
        && !rules.is_default_location.is_set();
    if !is_lifted || access.own.address_lists.is_empty() {
        return None;
    }
    let problem = format!(
        "VIRTUAL_ALLOW and VIRTUAL_DENY are not used, because {} has \"allow all\"",
        location.origin
    );
    Some(Diagnostic::warning(
        access.owner(),
        problem,
        "remove one of the two",
    ))
}
