//! What a `headers` middleware does to responses. An outer middleware sees a response last, so the
//! first to name a header has the say on it.

use std::sync::Arc;

use http::header::ORIGIN;
use http::{HeaderName, HeaderValue};

use super::request_headers::RequestHeaders;
use crate::config::{CorsHeaders, Fields, Hsts};
use crate::model::{FieldName, HeaderRule, Map, ResponseHeader, Rules, Template, Variable};
use crate::routing::build::steps::variables;

pub fn impose(rules: &mut Rules, fields: &Fields) {
    for (field, value) in fields {
        claim(rules, field, value.clone());
    }
}

/// Says whether nothing outer has.
fn claim(rules: &mut Rules, field: &FieldName, value: HeaderValue) -> bool {
    let imposed = &mut rules.response.imposed_headers;
    let is_free = imposed.iter().all(|(other, _)| other.name != field.name);
    if is_free {
        push(imposed, (field.clone(), value));
    }
    is_free
}

pub fn allow_origin(rules: &mut Rules, cors: &CorsHeaders) {
    let field = FieldName::from_static("Access-Control-Allow-Origin");
    let origin = variables(&[Variable::Header(ORIGIN)]);
    let allows_all = cors.origins.iter().any(|origin| origin == "*");
    let allow = |map: &mut Map| {
        let exact = cors.origins.iter().map(|one| one.to_lowercase());
        map.exact.extend(exact.map(|one| (one, origin.clone())));
        let patterns = cors.origin_patterns.iter().cloned();
        map.patterns
            .extend(patterns.map(|one| (one, origin.clone())));
    };
    // An outer list has no say on the origins that it lacks.
    let name = map_name(&field.name);
    if let Some(outer) = Arc::make_mut(&mut rules.maps)
        .iter_mut()
        .find(|map| map.name == name)
    {
        let any = Template::text("*");
        match allows_all {
            true => outer.default = any,
            false if outer.default != any => allow(outer),
            false => {}
        }
    } else if allows_all {
        claim(rules, &field, HeaderValue::from_static("*"));
    } else if !cors.origins.is_empty() || !cors.origin_patterns.is_empty() {
        let mut map = Map {
            source: origin.clone(),
            ..Map::default()
        };
        allow(&mut map);
        set_by_map(rules, field, map);
    }
}

pub fn vary_by_origin(rules: &mut Rules) {
    add(
        rules,
        FieldName::from_static("Vary"),
        Template::text("Origin"),
    );
}

pub fn hsts(rules: &mut Rules, hsts: &Hsts, is_tls: bool, request: &RequestHeaders) {
    let field = FieldName::from_static("Strict-Transport-Security");
    if is_tls || hsts.is_forced {
        let value = HeaderValue::try_from(&hsts.value);
        impose(
            rules,
            &Vec::from_iter(value.ok().map(|value| (field, value))),
        );
    } else if let Some((sign, expected)) = hsts.signs_of_https.first() {
        let expected = String::from_utf8_lossy(expected.as_bytes()).to_lowercase();
        let map = Map {
            source: request.value(sign.name.clone()),
            exact: [(expected, Template::text(&hsts.value))].into(),
            ..Map::default()
        };
        set_by_map(rules, field, map);
    }
}

/// Where the map has no value, the backend's own header stays.
fn set_by_map(rules: &mut Rules, field: FieldName, mut map: Map) {
    if !claim(rules, &field, HeaderValue::from_static("")) {
        return;
    }
    let name: &HeaderName = &field.name;
    map.name = map_name(name);
    map.default = variables(&[Variable::UpstreamHeader(name.clone())]);
    let value = variables(&[Variable::Own(map.name.clone())]);
    push(&mut rules.maps, map);
    add(rules, field, value);
}

fn map_name(header: &HeaderName) -> String {
    format!("value of {header}")
}

fn add(rules: &mut Rules, field: FieldName, value: Template) {
    let header = ResponseHeader {
        header: HeaderRule { field, value },
        always: true,
    };
    if !rules.response.added_headers.contains(&header) {
        push(&mut rules.response.added_headers, header);
    }
}

fn push<T: Clone>(list: &mut Arc<[T]>, item: T) {
    *list = list.iter().cloned().chain([item]).collect();
}
