//! The directives that shape the request that a backend gets.

use crate::config::nginx::compiler::Compiler;
use crate::config::nginx::directives::table::{Handled, Outcome, header_rule, negated_flag, one};
use crate::model::Inheritable::Set;
use crate::model::{BackendRequestLayer, Parameter};

pub fn apply(
    compiler: &mut Compiler,
    name: &str,
    arguments: &[&str],
    rules: &mut BackendRequestLayer,
) -> Outcome {
    match (name, arguments) {
        ("proxy_set_header", _) => rules
            .headers
            .extend(header_rule(compiler, unsliced(arguments))?),
        ("grpc_set_header", _) => rules.grpc_headers.extend(header_rule(compiler, arguments)?),
        (
            "proxy_pass_request_body" | "fastcgi_pass_request_body" | "uwsgi_pass_request_body",
            _,
        ) => rules.drop_body = Set(negated_flag(arguments)?),
        (
            "proxy_pass_request_headers"
            | "fastcgi_pass_request_headers"
            | "uwsgi_pass_request_headers",
            _,
        ) => rules.drop_headers = Set(negated_flag(arguments)?),
        ("proxy_method", _) => rules.method = Set(Some(compiler.template(one(arguments)?)?)),
        ("fastcgi_param" | "uwsgi_param", [name, value, rest @ ..])
            if matches!(rest, [] | ["if_not_empty"]) =>
        {
            rules.parameters.push(Parameter {
                name: (*name).into(),
                value: compiler.template(value)?,
                even_if_empty: rest.is_empty(),
            });
        }
        ("fastcgi_index", _) => rules.script_index = Set(Some(one(arguments)?.into())),
        ("fastcgi_split_path_info", _) => {
            rules.script_split = Set(Some(compiler.pattern(one(arguments)?, false)?))
        }
        _ => return Ok(Handled::No),
    }
    Ok(Handled::Yes)
}

/// The arguments of a `proxy_set_header`. Nothing is fetched in slices, so the client's range
/// stands for the slice's.
fn unsliced<'a>(arguments: &'a [&'a str]) -> &'a [&'a str] {
    match arguments {
        [name, "$slice_range" | "${slice_range}"] if name.eq_ignore_ascii_case("range") => {
            &["Range", "$http_range"]
        }
        _ => arguments,
    }
}
