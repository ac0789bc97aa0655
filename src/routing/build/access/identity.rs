//! The headers in which a host's authorizers and logins may name the visitor.

use std::collections::HashSet;

use http::HeaderName;

use crate::model::{Authorizer, Rules, Template, Variable};

/// What Authelia, Authentik and oauth2-proxy tell an application of its visitor.
pub const IDENTITY_HEADERS: [HeaderName; 8] = [
    HeaderName::from_static("remote-user"),
    HeaderName::from_static("remote-groups"),
    HeaderName::from_static("remote-email"),
    HeaderName::from_static("remote-name"),
    HeaderName::from_static("x-forwarded-user"),
    HeaderName::from_static("x-forwarded-email"),
    HeaderName::from_static("x-forwarded-groups"),
    HeaderName::from_static("x-forwarded-preferred-username"),
];

pub fn identity_headers(scopes: &[&Rules], listed: Vec<HeaderName>) -> Vec<HeaderName> {
    let authorizers = scopes
        .iter()
        .filter_map(|rules| rules.access.authorizer.as_ref());
    let of_services = authorizers.flat_map(|authorizer| match authorizer {
        Authorizer::Service(service) => service.identity_headers.as_slice(),
        Authorizer::Path(_) => &[],
    });
    let all = of_services
        .cloned()
        .chain(IDENTITY_HEADERS)
        .chain(listed)
        .chain(set_from_answers(scopes));
    // These two prove who the client is, and do not just claim it.
    let mut names: Vec<_> = all
        .filter(|name| !["authorization", "cookie"].contains(&name.as_str()))
        .collect();
    names.sort_by(|a, b| a.as_str().cmp(b.as_str()));
    names.dedup();
    names
}

/// The headers that a snippet fills with a variable of `auth_request_set`.
fn set_from_answers(scopes: &[&Rules]) -> Vec<HeaderName> {
    let answered: HashSet<_> = scopes
        .iter()
        .flat_map(|rules| &*rules.access.authorizer_values)
        .map(|(name, _)| name)
        .collect();
    let is_answer = |variable: &Variable| match variable {
        Variable::Own(name) | Variable::Redefined(name, _) => answered.contains(name),
        _ => false,
    };
    let is_answered = |value: &Template| value.variables().any(is_answer);
    let requests = || scopes.iter().map(|rules| &rules.backend_request);
    let headers = requests()
        .flat_map(|request| request.headers.iter().chain(request.grpc_headers.iter()))
        .filter(|rule| is_answered(&rule.value));
    let parameters = requests()
        .flat_map(|request| &*request.parameters)
        .filter(|rule| is_answered(&rule.value));
    let of_parameters = parameters.filter_map(|rule| rule.name.strip_prefix("HTTP_")?.parse().ok());
    headers
        .map(|rule| rule.field.name.clone())
        .chain(of_parameters)
        .collect()
}
