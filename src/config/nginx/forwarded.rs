//! The headers that a backend gets unless the operator replaces them.

use crate::model::{FieldName, HeaderRule, Part, Template, Variable};

pub fn forwarded_headers() -> Vec<HeaderRule> {
    let rule = |name, variables: &[Variable]| HeaderRule {
        field: FieldName::from_static(name),
        value: Template(variables.iter().cloned().map(Part::Variable).collect()),
    };
    vec![
        rule("Host", &[Variable::Host, Variable::HostPort]),
        rule("X-Real-IP", &[Variable::RemoteAddr]),
        rule("X-Forwarded-For", &[Variable::ProxyXForwardedFor]),
        rule("X-Forwarded-Host", &[Variable::ProxyXForwardedHost]),
        rule("X-Forwarded-Proto", &[Variable::ProxyXForwardedProto]),
        rule("X-Forwarded-Ssl", &[Variable::ProxyXForwardedSsl]),
        rule("X-Forwarded-Port", &[Variable::ProxyXForwardedPort]),
        rule("X-Original-URI", &[Variable::RequestUri]),
    ]
}
