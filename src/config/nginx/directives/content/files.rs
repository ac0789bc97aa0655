//! The directives for static files.

use crate::config::nginx::compiler::{Compiler, Level};
use crate::config::nginx::directives::table::{Handled, Outcome, flag, negated_flag, one};
use crate::config::syntax::nginx::Directive;
use crate::config::values::value::{Invalid, OrInvalid};
use crate::model::Inheritable::Set;
use crate::model::{DateMatch, FileLayer, ListingFormat, Root, Symlinks, TypeRule};

pub fn apply(
    compiler: &mut Compiler,
    name: &str,
    arguments: &[&str],
    rules: &mut FileLayer,
) -> Outcome {
    match (name, arguments) {
        ("root" | "alias", _) => {
            let path = compiler.path_template(one(arguments)?)?;
            rules.root = Set(Some(Root {
                path,
                replaces: None,
                is_alias: name == "alias",
            }));
        }
        ("index", [_, ..]) => rules.index.extend(
            arguments
                .iter()
                .map(|name| compiler.template(name))
                .collect::<Result<Vec<_>, _>>()?,
        ),
        ("default_type", _) => {
            rules.default_type = Set(Some(one(arguments)?.parse().ok().or_invalid()?))
        }
        ("gzip_static" | "brotli_static", ["always"]) => rules.precompressed = Set(true),
        ("gzip_static" | "brotli_static", _) => rules.precompressed = Set(flag(arguments)?),
        ("disable_symlinks", _) => rules.symlinks = Set(symlinks(compiler, arguments)?),
        ("etag", _) => rules.omits_etag = Set(negated_flag(arguments)?),
        ("if_modified_since", ["off"]) => rules.date_match = Set(DateMatch::Off),
        ("if_modified_since", ["exact"]) => rules.date_match = Set(DateMatch::Exact),
        ("if_modified_since", ["before"]) => rules.date_match = Set(DateMatch::Before),
        ("autoindex", _) => rules.lists_folders = Set(flag(arguments)?),
        ("autoindex_exact_size", _) => rules.listing_rounds_sizes = Set(negated_flag(arguments)?),
        ("autoindex_localtime", _) => rules.listing_in_local_time = Set(flag(arguments)?),
        ("autoindex_format", ["html"]) => rules.listing_format = Set(ListingFormat::Html),
        ("autoindex_format", ["json"]) => rules.listing_format = Set(ListingFormat::Json),
        _ => return Ok(Handled::No),
    }
    Ok(Handled::Yes)
}

fn symlinks(compiler: &Compiler, arguments: &[&str]) -> Result<Symlinks, Invalid> {
    let from = arguments
        .iter()
        .find_map(|argument| argument.strip_prefix("from="));
    let from = from
        .map(|start| compiler.path_template(start))
        .transpose()?;
    match arguments
        .iter()
        .find(|argument| !argument.starts_with("from="))
        .copied()
    {
        Some("off") => Ok(Symlinks::Anywhere),
        Some("on") => Ok(Symlinks::Refused(from)),
        Some("if_not_owner") => Ok(Symlinks::SameOwner(from)),
        _ => Err(Invalid::because("expected off, on or if_not_owner")),
    }
}

pub fn types_block(
    entries: &[Directive],
    level: Level,
    rules: &mut FileLayer,
) -> Result<(), Invalid> {
    rules.types.push(TypeRule::Empty);
    // nginx's own `http` block includes `mime.types`, and the entries of one block add up.
    if level == Level::Http {
        rules.types.push(TypeRule::Stock);
    }
    for entry in entries {
        let media_type: http::HeaderValue = entry.name.parse().ok().or_invalid()?;
        let rule = |extension: &String| {
            TypeRule::Extension(extension.to_ascii_lowercase(), media_type.clone())
        };
        rules.types.extend(entry.arguments.iter().map(rule));
    }
    Ok(())
}
