//! A site's routes: one for each container path, and those that its snippets add or replace.

use std::sync::Arc;

use super::build::{Inputs, Plan};
use super::file_names::FileNames;
use super::guards;
use super::route::Service;
use crate::config::{Guards, Switch};
use crate::model::{
    Action, Block, Dest, Diagnostic, Forward, HostPattern, Layer, Pass, PathMatch, PathRule, Route, Rules, SiteName,
    Step, Target, UpstreamIndex, UpstreamSpec, Url,
};

/// Makes routes out of blocks.
pub struct Locations<'a> {
    pub inputs: &'a Inputs<'a>,
    pub plan: &'a mut Plan,
}

impl Locations<'_> {
    /// Snippets' locations come first, as their regular expressions do in nginx-proxy.
    pub fn of_site(
        &mut self,
        (host, files): (&SiteName, &FileNames),
        rules: &Arc<Rules>,
        server: Option<&Block>,
        services: &[Service],
    ) -> Vec<Arc<Route>> {
        // The variables of the container at `/` are the site's, and guard its snippets' locations too.
        let (config, name) = (self.inputs.config, host.pattern.to_string());
        let (own, options) = services
            .iter()
            .find(|service| service.path.is_root())
            .map_or((&config.guards, &config.route), |root| (&root.guards, &root.options));
        let site_wide = if server.is_some() {
            rules.within(&guards::layer(rules, own, options, (&name, "/")))
        } else {
            rules.clone()
        };

        let (mut routes, mut displaced) = (Vec::new(), Vec::new());
        for (path, block) in server.iter().flat_map(|server| &server.locations) {
            if services.iter().any(|service| service.path.is_same_as(path)) && self.replacement(files, path).is_none() {
                let problem =
                    format!("location {} is also the path of a container of {name}, so it is closed", path.written);
                self.plan.diagnostics.push(Diagnostic::error(
                    &block.origin,
                    problem,
                    "move its contents to a _location file, or the whole of it to a _location_override file",
                ));
                displaced.push(path);
                routes.push(self.route(path, rules, &Block::closed(block.origin.clone()), &Action::Files));
            } else {
                routes.push(self.route(path, &site_wide, block, &Action::Files));
            }
        }
        for service in services.iter().filter(|service| !displaced.iter().any(|path| path.is_same_as(&service.path))) {
            let outer = Layer {
                realm: rules.realm.clone().map(Some),
                authorizer: rules.authorizer.clone().map(Some),
                ..Layer::default()
            };
            self.report_displaced(host, &service.guards, &outer);
            let rules =
                rules.within(&guards::layer(rules, &service.guards, &service.options, (&name, &service.path.written)));
            routes.extend(self.of_service((host, files), &rules, service));
        }
        if !routes.iter().any(|route| route.path.is_root()) {
            let steps = Vec::from_iter(config.default_root.clone().map(Step::Return));
            let try_files = server.and_then(|server| server.try_files.clone());
            routes.push(self.route(
                &PathRule::root(),
                &site_wide,
                &Block { steps, try_files, origin: "DEFAULT_ROOT".into(), ..Block::default() },
                &Action::Files,
            ));
        }
        routes
    }

    fn report_displaced(&mut self, host: &SiteName, guards: &Guards, files: &Layer) {
        let clashes = [
            (
                files.realm.is_some() && matches!(guards.users, Some(Switch(Some(_)))),
                "VIRTUAL_BASIC_AUTH",
                "an htpasswd file or auth_basic",
            ),
            (
                files.authorizer.is_some() && matches!(guards.forward_auth, Some(Switch(Some(_)))),
                "VIRTUAL_FORWARD_AUTH",
                "auth_request",
            ),
        ];
        for (_, variable, other) in clashes.into_iter().filter(|(clashes, ..)| *clashes) {
            let problem = format!("{variable} is not used, because {other} decides for this site");
            self.plan.diagnostics.push(Diagnostic::warning(&host.pattern, problem, "remove one of the two"));
        }
    }

    /// An override file stands in the `server` block, so its steps outside a location are the site's.
    pub fn site_steps(
        &mut self,
        files: &FileNames,
        rules: &Arc<Rules>,
        server: Option<&Block>,
        services: &[Service],
    ) -> Vec<Step<Arc<Route>>> {
        let overrides: Vec<_> = services.iter().filter_map(|service| self.replacement(files, &service.path)).collect();
        let blocks = server.into_iter().chain(overrides.iter().map(Arc::as_ref));
        blocks.flat_map(|block| self.steps(&PathRule::root(), rules, block, &Action::Files)).collect()
    }

    fn replacement(&self, files: &FileNames, path: &PathRule) -> Option<Arc<Block>> {
        let snippets = &self.inputs.mounted.snippets;
        files
            .for_path(snippets, path, "_location_override")
            .or_else(|| files.for_host(snippets, "_location_override").filter(|_| path.is_root()))
            .cloned()
    }

    fn of_service(
        &mut self,
        (host, files): (&SiteName, &FileNames),
        rules: &Arc<Rules>,
        service: &Service,
    ) -> Vec<Arc<Route>> {
        let (snippets, path) = (&self.inputs.mounted.snippets, &service.path);
        let mut layer = self.access_files(host, files, service);
        if let Some(replacement) = self.replacement(files, path) {
            if layer.realm.is_some() || service.internal {
                let problem = format!(
                    "replaces the location of {}, so its htpasswd file and NETWORK_ACCESS do not apply",
                    host.pattern
                );
                self.plan.diagnostics.push(Diagnostic::warning(
                    &replacement.origin,
                    problem,
                    "put auth_basic, or allow and deny, in this file",
                ));
            }
            if replacement.layer.closed.is_some() {
                return vec![self.route(path, rules, &Block::closed(replacement.origin.clone()), &Action::Files)];
            }
            let rules = rules.within(&service.limits).within(&replacement.layer);
            return replacement
                .locations
                .iter()
                .map(|(path, block)| self.route(path, &rules, block, &Action::Files))
                .collect();
        }
        let snippet = files
            .for_path(snippets, path, "_location")
            .or_else(|| files.for_host(snippets, "_location"))
            .or_else(|| snippets.get("default_location"));
        let mut block = snippet.map(|snippet| Block::clone(snippet)).unwrap_or_default();
        layer.extend(&service.limits);
        layer.extend(&block.layer);
        block.layer = layer;
        self.report_displaced(host, &service.guards, &block.layer);
        vec![self.route(path, rules, &block, &service.action)]
    }

    fn access_files(&self, host: &SiteName, files: &FileNames, service: &Service) -> Layer {
        let (mounted, name, path) = (self.inputs.mounted, &host.written, &service.path);
        let for_path = files
            .for_path(&mounted.passwords, path, "")
            .map(|passwords| (passwords, format!("{name}{}", path.written)));
        let guard =
            for_path.or_else(|| files.for_host(&mounted.passwords, "").map(|passwords| (passwords, name.clone())));
        let is_regex = matches!(host.pattern, HostPattern::Regex(_));
        Layer {
            addresses: if service.internal { mounted.internal.clone() } else { Vec::new() },
            realm: guard
                .as_ref()
                .map(|(_, place)| Some(format!("Restricted {}", if is_regex { "access" } else { place }).into())),
            passwords: guard.map(|(passwords, _)| passwords.clone()),
            ..Layer::default()
        }
    }

    /// `usual` is what the block does unless it says otherwise.
    pub fn route(&mut self, path: &PathRule, outer: &Arc<Rules>, block: &Block, usual: &Action) -> Arc<Route> {
        let mut rules = outer.within(&block.layer);
        if let Some(Some(root)) =
            block.layer.root.as_ref().filter(|root| root.as_ref().is_some_and(|root| root.is_alias))
        {
            // An alias stands for the path of the location that states it, also in nested ones.
            Arc::make_mut(&mut rules).root =
                Some(crate::model::Root { replaces: path.literal().map(str::to_owned), ..root.clone() });
        }
        let action = block.pass.as_ref().map_or_else(|| usual.clone(), |pass| self.pass(pass, path, &block.origin));
        Arc::new(Route {
            origin: block.origin.clone(),
            path: path.clone(),
            steps: self.steps(path, &rules, block, &action),
            try_files: block.try_files.clone(),
            nested: block
                .locations
                .iter()
                .map(|(path, inner)| self.route(path, &rules, inner, &Action::Files))
                .collect(),
            action,
            rules,
        })
    }

    /// The body of an `if` is a location of its own, which inherits the pass but not `try_files`.
    pub fn steps(
        &mut self,
        path: &PathRule,
        rules: &Arc<Rules>,
        block: &Block,
        action: &Action,
    ) -> Vec<Step<Arc<Route>>> {
        block.steps.iter().map(|step| step.with_body(|body| self.route(path, rules, body, action))).collect()
    }

    fn pass(&mut self, pass: &Pass, path: &PathRule, origin: &str) -> Action {
        self.plan.lookups += 1;
        let url = pass.url.as_text().and_then(|text| Url::parse(text, pass.protocol));
        let Some((url, mut forward)) = url.and_then(|url| Some((url.clone(), self.plan.table.forward_to(&url)?)))
        else {
            if let Some(text) = pass.url.as_text() {
                self.plan.diagnostics.push(Diagnostic::error(
                    origin,
                    format!("passes to {text}, which is neither a host nor a running site's upstream"),
                    "correct the name",
                ));
            }
            return Action::Compute(pass.clone());
        };
        if url.path.is_some() && matches!(path.matcher, PathMatch::Regex(_) | PathMatch::Named(_)) {
            self.plan.diagnostics.push(Diagnostic::error(
                origin,
                "has no prefix for the path in its proxy_pass to replace, so that path is not used",
                "use rewrite … break",
            ));
        } else if let Some(prefix) = url.path {
            forward.dest = Dest::Prefix(prefix.into());
        }
        Action::Forward(self.speaking(forward, &url))
    }

    /// A snippet may speak another protocol to a site's containers than they have declared.
    fn speaking(&mut self, mut forward: Forward, url: &Url) -> Forward {
        let upstreams = &mut self.plan.table.upstreams;
        if let Target::Containers(index) = &mut forward.target
            && upstreams[index.0].members.iter().any(|member| member.endpoint.protocol != url.protocol)
        {
            let mut spec = UpstreamSpec::clone(&upstreams[index.0]);
            spec.path = format!("{} as {:?}", spec.path, url.protocol);
            spec.members
                .iter_mut()
                .for_each(|member| (member.endpoint.protocol, member.endpoint.health_path) = (url.protocol, None));
            let existing = upstreams.iter().position(|other| other.host == spec.host && other.path == spec.path);
            *index = UpstreamIndex(existing.unwrap_or(upstreams.len()));
            upstreams.extend(existing.is_none().then(|| Arc::new(spec)));
        }
        forward
    }
}
