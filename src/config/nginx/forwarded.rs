//! The headers that a backend gets unless the operator replaces them.

use http::HeaderName;

use crate::model::{HeaderRule, Part, Template, Variable};

pub fn forwarded_headers() -> Vec<HeaderRule> {
    let rule = |name, variables: &[Variable]| HeaderRule {
        name: HeaderName::from_static(name),
        value: Template(variables.iter().cloned().map(Part::Variable).collect()),
    };
    vec![
        rule("host", &[Variable::Host, Variable::HostPort]),
        rule("x-real-ip", &[Variable::RemoteAddr]),
        rule("x-forwarded-for", &[Variable::ProxyXForwardedFor]),
        rule("x-forwarded-host", &[Variable::ProxyXForwardedHost]),
        rule("x-forwarded-proto", &[Variable::ProxyXForwardedProto]),
        rule("x-forwarded-ssl", &[Variable::ProxyXForwardedSsl]),
        rule("x-forwarded-port", &[Variable::ProxyXForwardedPort]),
        rule("x-original-uri", &[Variable::RequestUri]),
    ]
}
