//! One router's middlewares as a route in stages.
//!
//! Each middleware that can end a request ends a stage. A stage has the rules of the middlewares
//! before it, so a refusal gets the headers and the error pages of those, and of no later one.

use std::sync::Arc;

use http::header::{ACCESS_CONTROL_REQUEST_METHOD, ORIGIN};
use http::{HeaderName, Method, StatusCode};

use super::authorizer::Asking;
use super::request_headers::{RequestHeaders, edited_target};
use super::resolved::{Backends, Pipeline, Resolved, Used};
use super::response_headers::{self};
use super::upstreams::Targets;
use crate::config::{
    AllowList, BasicAuth, Compress, CorsHeaders, Errors, ForwardAuth, Headers, Middleware, Source,
    application_name,
};
use crate::model::{
    Action, AddressRule, Authorizer, Buffering, Condition, ConnectionLimit, Dest, ErrorPage,
    ErrorPageStatus, Forward, HostPattern, Part, Passwords, PathEdit, PathRule, RateLimit,
    RateZone, RequestMatch, Return, Route, Rules, Step, Template, Test, TextMatch, UrlChange,
    UrlRedirect, UserFile, Variable,
};
use crate::routing::build::inputs::Inputs;
use crate::routing::build::steps::variables;

const X_FORWARDED_PROTO: HeaderName = HeaderName::from_static("x-forwarded-proto");

pub type Steps = Vec<Step<Arc<Route>>>;

pub struct Stages<'a> {
    pub inputs: &'a Inputs<'a>,
    pub host: &'a HostPattern,
    pub targets: &'a Targets,
    pub router: &'a Resolved<'a>,
    /// What the middlewares so far have come to.
    pub rules: Rules,
    pub headers: RequestHeaders,
    /// Those of the stage that has not ended yet.
    pub steps: Steps,
    pub ended: Vec<Route>,
    /// The named locations of error pages.
    pub pages: &'a mut Vec<Arc<Route>>,
}

impl Stages<'_> {
    /// Gives the first stage.
    pub fn build(mut self) -> Route {
        let mut route = match &self.router.pipeline {
            Some(Pipeline {
                middlewares,
                backends,
            }) => {
                middlewares.iter().for_each(|used| self.add(used));
                let steps = std::mem::take(&mut self.steps);
                self.content(backends, edited_target(), steps)
            }
            None => {
                self.rules.access.closed = true;
                self.stage(self.rules.clone(), Vec::new(), Action::Files)
            }
        };
        while let Some(earlier) = self.ended.pop() {
            route = Route {
                next: Some(route.into()),
                ..earlier
            };
        }
        route
    }

    fn add(&mut self, used: &Used) {
        match &*used.middleware {
            Middleware::Redirect {
                change,
                is_permanent,
            } => self.redirect(change, *is_permanent),
            Middleware::EditPath(edit) => self.edit_path(edit),
            Middleware::Headers(headers) => self.set_headers(headers),
            Middleware::BasicAuth(auth) => self.ask_password(auth),
            Middleware::ForwardAuth(auth) => self.ask_service(used, auth),
            Middleware::AllowList(list) => self.allow(list),
            Middleware::Compress(compress) => self.compress(compress),
            Middleware::RateLimit {
                interval,
                burst,
                source,
            } => {
                let name = self.zone(used);
                let limit = RateLimit {
                    zone: name.clone(),
                    burst: burst - 1,
                    undelayed: u32::MAX,
                };
                let status = Some(StatusCode::TOO_MANY_REQUESTS);
                let zone = RateZone {
                    name,
                    key: self.key(source),
                    interval: *interval,
                    status,
                };
                self.end_stage(|rules| {
                    rules.limits.rate_zones = [zone].into();
                    rules.limits.imposed_rates = [limit].into();
                });
            }
            Middleware::InFlight { max, source } => {
                let zone = self.zone(used);
                let key = self.key(source);
                self.end_stage(|rules| {
                    rules.limits.connection_zones = [(zone.clone(), key)].into();
                    rules.limits.connection_limits = [ConnectionLimit { zone, max: *max }].into();
                    rules.limits.connection_limit_status = Some(StatusCode::TOO_MANY_REQUESTS);
                });
            }
            Middleware::Buffering { max_request } => {
                let size = &mut self.rules.limits.max_body_size;
                *size = size.iter().chain(max_request).min().copied();
                self.rules.http.request_buffering = Buffering::On;
                self.end_stage(|_| ());
            }
            Middleware::Retry(Some((conditions, attempts))) => {
                self.rules.http.next_upstream = Some(conditions.clone().into());
                self.rules.http.max_tries = *attempts;
            }
            Middleware::Errors(errors) => used
                .pages
                .iter()
                .for_each(|pages| self.errors(used, errors, pages)),
            Middleware::Retry(None) | Middleware::Chain(_) => {}
        }
    }

    /// `guard` adds what holds in this stage alone.
    fn end_stage(&mut self, guard: impl FnOnce(&mut Rules)) {
        let mut rules = self.rules.clone();
        guard(&mut rules);
        let steps = std::mem::take(&mut self.steps);
        self.ended.push(self.stage(rules, steps, Action::Continue));
        self.rules.limits.stage += 1;
    }

    fn stage(&self, rules: Rules, steps: Steps, action: Action) -> Route {
        Route {
            path: PathRule {
                written: self.router.rule.into(),
                ..PathRule::root()
            },
            rules: rules.into(),
            steps,
            try_files: None,
            action,
            nested: Vec::new(),
            next: None,
            origin: String::new(),
        }
    }

    fn content(&self, backends: &Backends, target: Template, mut steps: Steps) -> Route {
        let mut rules = self.rules.clone();
        let mut headers = self.headers.clone();
        let (service, to) = match backends {
            Backends::Service(service) if let Some(to) = self.targets.get(service) => (service, to),
            Backends::Service(_) => {
                steps.push(answer(StatusCode::BAD_GATEWAY));
                return self.stage(rules, steps, Action::Files);
            }
            Backends::Status(status) => {
                steps.push(answer(*status));
                return self.stage(rules, steps, Action::Files);
            }
        };
        let servers = service.service.servers.as_ref();
        let name = servers.map_or_else(|| service.reference.name.clone(), |all| all.name.clone());
        if !service.service.passes_host {
            let host = match servers {
                Some(all) if all.servers.len() == 1 => Template::text(&all.name),
                _ => variables(&[Variable::BackendAddress]),
            };
            headers.set_own("Host", host);
        }
        rules.backend_request.headers = headers.0.into();
        let forward = Forward {
            target: to,
            dest: Dest::Computed(target),
            upstream_name: name,
        };
        self.stage(rules, steps, Action::Forward(forward))
    }

    /// Ends a stage, in which a request that matches gets this status.
    fn answer_if(&mut self, condition: RequestMatch, status: StatusCode, rules: Rules) {
        let body = self.stage(rules, vec![answer(status)], Action::Files);
        self.steps.push(when(condition, body));
        self.end_stage(|_| ());
    }

    fn redirect(&mut self, change: &UrlChange, is_permanent: bool) {
        let scheme = match change {
            UrlChange::Scheme(..) => self.headers.value(X_FORWARDED_PROTO),
            UrlChange::ReplaceMatches(..) => variables(&[Variable::Scheme]),
        };
        let url = self.headers.url(scheme);
        self.steps.push(Step::RedirectUrl(UrlRedirect {
            url,
            change: change.clone(),
            is_permanent,
        }));
        self.end_stage(|_| ());
    }

    fn edit_path(&mut self, edit: &PathEdit) {
        self.steps.push(Step::EditPath(edit.clone()));
        let (header, variable) = match edit {
            PathEdit::AddPrefix(_) => return,
            PathEdit::StripPrefix { .. } | PathEdit::StripMatch(_) => {
                ("X-Forwarded-Prefix", PathEdit::STRIPPED_PREFIX)
            }
            PathEdit::Replace(_) | PathEdit::ReplaceMatches(..) => {
                ("X-Replaced-Path", PathEdit::REPLACED_PATH)
            }
        };
        self.headers
            .set_own(header, variables(&[Variable::Own(variable.into())]));
    }

    fn set_headers(&mut self, headers: &Headers) {
        if let Some(cors) = &headers.cors {
            self.answer_preflights(cors);
        }
        for (field, value) in &headers.request {
            self.headers.set_text(field, value);
        }
        let has_asked = |stage: &Route| stage.rules.access.authorizer.is_some();
        if self.ended.iter().any(has_asked) {
            let names = headers.request.iter().map(|(field, _)| &field.name);
            let overriding = &mut self.rules.backend_request.overriding;
            *overriding = overriding.iter().chain(names).cloned().collect();
        }
        if let Some(cors) = &headers.cors {
            response_headers::allow_origin(&mut self.rules, cors);
            response_headers::impose(&mut self.rules, &cors.for_responses);
            if cors.varies {
                response_headers::vary_by_origin(&mut self.rules);
            }
        }
        response_headers::impose(&mut self.rules, &headers.response);
        if !headers.allowed_hosts.is_empty() {
            let allowed = RequestMatch::any(
                headers
                    .allowed_hosts
                    .iter()
                    .cloned()
                    .map(RequestMatch::Host),
            );
            self.answer_if(
                allowed.negated(),
                StatusCode::INTERNAL_SERVER_ERROR,
                self.rules.clone(),
            );
        }
        response_headers::impose(&mut self.rules, &headers.security);
        if let Some(hsts) = &headers.hsts {
            response_headers::hsts(&mut self.rules, hsts, self.router.is_tls, &self.headers);
        }
    }

    fn answer_preflights(&mut self, cors: &CorsHeaders) {
        let is_preflight = RequestMatch::all([
            RequestMatch::Method(Method::OPTIONS),
            RequestMatch::Header(ORIGIN, TextMatch::ANYTHING),
            RequestMatch::Header(ACCESS_CONTROL_REQUEST_METHOD, TextMatch::ANYTHING),
        ]);
        let mut rules = self.rules.clone();
        response_headers::allow_origin(&mut rules, cors);
        response_headers::impose(&mut rules, &cors.for_preflights);
        self.answer_if(is_preflight, StatusCode::OK, rules);
    }

    fn ask_password(&mut self, auth: &BasicAuth) {
        let files = &self.inputs.mounted.traefik.users;
        let users = match auth.users_file.as_ref().and_then(|path| files.get(path)) {
            Some(of_file) if auth.users.0.is_empty() => of_file.clone(),
            Some(of_file) => {
                let both = of_file.0.iter().chain(&auth.users.0);
                Arc::new(Passwords(
                    both.map(|(user, hash)| (user.clone(), hash.clone()))
                        .collect(),
                ))
            }
            None => auth.users.clone(),
        };
        // To nginx, that realm means no password.
        let realm = if auth.realm == "off" {
            "Off"
        } else {
            &auth.realm
        };
        self.end_stage(|rules| {
            rules.access.realm = Some(Template::text(realm).into());
            rules.access.passwords = UserFile::Read(users);
        });
        if let Some(field) = &auth.user_header {
            self.headers
                .set(field.clone(), variables(&[Variable::RemoteUser]));
        }
        if auth.removes_header {
            self.headers.set_own("Authorization", Template::default());
        }
    }

    fn ask_service(&mut self, used: &Used, auth: &ForwardAuth) {
        let asking = Asking {
            inputs: self.inputs,
            host: self.host,
            rules: &self.rules,
            headers: &self.headers,
        };
        let service = asking.service(&used.name, auth, used.is_trusted);
        self.end_stage(|rules| {
            rules.access.closed = service.is_none();
            rules.access.authorizer = service.map(|service| Authorizer::Service(service.into()));
        });
        let listed = &auth.response_headers;
        listed.iter().for_each(|name| self.headers.unset(name));
        let overriding = &mut self.rules.backend_request.overriding;
        let others = overriding.iter().filter(|name| !listed.contains(name));
        *overriding = others.cloned().collect();
    }

    fn allow(&mut self, list: &AllowList) {
        if list.status != StatusCode::FORBIDDEN {
            let listed = RequestMatch::any(list.networks.iter().copied().map(RequestMatch::Client));
            return self.answer_if(listed.negated(), list.status, self.rules.clone());
        }
        let only_listed = AddressRule::allow_only(&list.networks);
        self.end_stage(|rules| rules.access.imposed_addresses = [only_listed].into());
    }

    fn compress(&mut self, compress: &Compress) {
        let body = &mut self.rules.body;
        body.encodings = compress.encodings.as_slice().into();
        body.min_compressed_length = Some(compress.min_length);
        body.compressed_types = compress.included_types.as_slice().into();
        body.uncompressed_types = compress.excluded_types.as_slice().into();
    }

    /// As in Traefik, each router counts for itself.
    fn zone(&self, used: &Used) -> String {
        let owner = self
            .router
            .workload
            .map(|own| application_name(&own.container));
        format!(
            "{} of {} in {}",
            used.name,
            self.router.name,
            owner.unwrap_or_default()
        )
    }

    fn key(&self, source: &Source) -> Template {
        match source {
            Source::Client => variables(&[Variable::ClientNetwork]),
            Source::Host => variables(&[Variable::Host]),
            // An empty key would be no limit.
            Source::Header(name) => {
                Template([Template::text("=").0, self.headers.value(name.clone()).0].concat())
            }
        }
    }

    fn errors(&mut self, used: &Used, errors: &Errors, backends: &Backends) {
        let name = format!("@{} on {}", self.zone(used), self.router.port);
        let mut page = self.content(backends, page_target(&errors.query), Vec::new());
        let rules = Arc::make_mut(&mut page.rules);
        rules.backend_request.method = Some(Template::text("GET"));
        rules.backend_request.drop_body = true;
        rules.http.intercept_errors = false;
        page.path = PathRule::named(&name);
        self.pages.push(page.into());
        let pages = errors.statuses.iter().map(|(status, shown)| ErrorPage {
            status: *status,
            answer_with: ErrorPageStatus::Fixed(*shown),
            target: Template::text(&name),
        });
        // An inner middleware sees a response first.
        let outer = self.rules.error_pages.pages.iter().cloned();
        self.rules.error_pages.pages = pages.chain(outer).collect();
        self.rules.http.intercept_errors = true;
    }
}

fn page_target(query: &str) -> Template {
    let mut url = variables(&[
        Variable::Scheme,
        Variable::Header(http::header::HOST),
        Variable::RequestUri,
    ]);
    url.0.insert(1, Part::Text("://".into()));
    let mut parts = vec![Part::Text("/".into())];
    for (index, piece) in query.trim_start_matches('/').split("{url}").enumerate() {
        parts.extend((index > 0).then(|| Part::Variable(Variable::Escaped(url.clone()))));
        for (index, text) in piece.split("{status}").enumerate() {
            parts.extend((index > 0).then_some(Part::Variable(Variable::ErrorStatus)));
            parts.push(Part::Text(text.into()));
        }
    }
    Template(parts)
}

pub fn answer(status: StatusCode) -> Step<Arc<Route>> {
    Step::Return(Return { status, text: None })
}

pub fn when(condition: RequestMatch, body: Route) -> Step<Arc<Route>> {
    let condition = Condition {
        subject: Template::default(),
        test: Test::Request(condition),
        negated: false,
    };
    Step::If(condition, body.into())
}
