//! A `forwardauth` middleware, as the authorizer that `VIRTUAL_FORWARD_AUTH` would make.

use http::header::HOST;

use super::request_headers::{RequestHeaders, edited_target};
use crate::config::ForwardAuth;
use crate::model::{AuthService, FieldName, HostPattern, Rules, Template, Variable};
use crate::routing::build::forward_auth::{depth_header, service_at};
use crate::routing::build::inputs::Inputs;
use crate::routing::build::steps::variables;

/// Some services believe these before any other, and Traefik sends none of them.
const OF_OTHER_PROXIES: [&str; 5] = [
    "X-Original-URL",
    "X-Original-URI",
    "X-Original-Method",
    "X-Auth-Request-Redirect",
    "Forwarded",
];
const MAX_INTERMEDIATES: u32 = 4;

pub struct Asking<'a> {
    pub inputs: &'a Inputs<'a>,
    pub host: &'a HostPattern,
    /// Those of the router at this point.
    pub rules: &'a Rules,
    pub headers: &'a RequestHeaders,
}

impl Asking<'_> {
    pub fn service(&self, name: &str, auth: &ForwardAuth, is_trusted: bool) -> Option<AuthService> {
        let mut rules = Rules {
            real_ip: self.rules.real_ip.clone(),
            ..Rules::default()
        };
        let request = &mut rules.backend_request;
        request.headers = self.request_headers(auth).0.into();
        request.drop_headers = !auth.request_headers.is_empty();
        request.method = auth
            .keeps_method
            .then(|| variables(&[Variable::RequestMethod]));
        rules.backend_tls.verify = auth.is_verified;
        rules.backend_tls.trust = self.inputs.mounted.traefik.roots.clone();
        rules.backend_tls.chain_depth = Some(MAX_INTERMEDIATES);
        Some(AuthService {
            identity_headers: auth.response_headers.clone(),
            identity_pattern: auth.response_pattern.clone(),
            ..service_at(&auth.address, !is_trusted, rules, name)?
        })
    }

    fn request_headers(&self, auth: &ForwardAuth) -> RequestHeaders {
        let mut headers = self.headers.clone();
        headers.unset(&HOST);
        headers.set_own("X-Forwarded-Method", variables(&[Variable::RequestMethod]));
        headers.set_own("X-Forwarded-Uri", edited_target());
        if !auth.trusts_forwarded {
            headers.set_own("X-Forwarded-Proto", variables(&[Variable::Scheme]));
            headers.set_own("X-Forwarded-Host", self.headers.value(HOST));
            headers.set_own("X-Forwarded-Port", variables(&[Variable::AuthorityPort]));
        }
        // The default host is reached under any name, also under one that the service lets
        // everybody see.
        if self.inputs.is_default_host(self.host) {
            headers.set_own("X-Forwarded-Host", variables(&[Variable::ServerName]));
        }
        for field in OF_OTHER_PROXIES.map(FieldName::from_static) {
            if !headers.is_set(&field.name) {
                headers.set(field, Template::default());
            }
        }
        for name in &auth.request_headers {
            if let Some(field) = FieldName::parse(name.as_str()).filter(|_| *name != HOST) {
                headers.set(field, headers.value(name.clone()));
            }
        }
        headers.0.push(depth_header());
        headers
    }
}
