//! The directives that filter a response's body: compression, substitution, charset and rate.

use std::sync::Arc;

use crate::config::nginx::compiler::Compiler;
use crate::config::nginx::directives::table::{Handled, Outcome, flag, negated_flag, one};
use crate::config::values::numbers::Size;
use crate::config::values::value::{Invalid, Value};
use crate::model::Inheritable::Set;
use crate::model::{BodyLayer, Encoding, Substitution, Template};

pub fn apply(
    compiler: &mut Compiler,
    name: &str,
    arguments: &[&str],
    rules: &mut BodyLayer,
) -> Outcome {
    match (name, arguments) {
        ("gzip", _) if flag(arguments)? => rules.encodings = Set([Encoding::Gzip].into()),
        ("gzip", _) => rules.encodings = Set(Arc::default()),
        ("gzip_types", [_, ..]) => rules.compressed_types.extend(media_types(arguments)),
        ("gzip_min_length", _) => {
            rules.min_compressed_length = Set(Some(Size::parse(one(arguments)?)?.0))
        }
        ("sub_filter", [from, to]) if !from.is_empty() => rules.substitutions.push(Substitution {
            from: compiler.template(from)?,
            to: compiler.template(to)?,
        }),
        ("sub_filter_once", _) => rules.substitutes_repeatedly = Set(negated_flag(arguments)?),
        ("sub_filter_last_modified", _) => {
            rules.substitution_keeps_validators = Set(flag(arguments)?)
        }
        ("sub_filter_types", [_, ..]) => rules.substituted_types.extend(media_types(arguments)),
        ("charset", ["off"]) => rules.charset = Set(None),
        ("charset", _) => rules.charset = Set(Some(compiler.template(one(arguments)?)?)),
        ("charset_types", [_, ..]) => rules.charset_types.extend(media_types(arguments)),
        ("chunked_transfer_encoding", _) => rules.avoids_chunks = Set(negated_flag(arguments)?),
        ("limit_rate", _) => rules.limit_rate = Set(Some(size(compiler, arguments)?)),
        ("limit_rate_after", _) => rules.limit_rate_after = Set(Some(size(compiler, arguments)?)),
        ("sub_filter", _) => {
            return Err(Invalid::because(
                "give the text to find, and its replacement",
            ));
        }
        _ => return Ok(Handled::No),
    }
    Ok(Handled::Yes)
}

/// HTML is always among them.
fn media_types(arguments: &[&str]) -> Vec<String> {
    arguments
        .iter()
        .chain(&["text/html"])
        .map(|kind| kind.to_ascii_lowercase())
        .collect()
}

fn size(compiler: &Compiler, arguments: &[&str]) -> Result<Template, Invalid> {
    match one(arguments)? {
        computed if computed.contains('$') => compiler.template(computed),
        fixed => Ok(Template::text(&Size::parse(fixed)?.0.to_string())),
    }
}
