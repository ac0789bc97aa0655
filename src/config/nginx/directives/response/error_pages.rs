//! `error_page` and `recursive_error_pages`.

use crate::config::nginx::compiler::Compiler;
use crate::config::nginx::directives::table::{Handled, Outcome, flag, status};
use crate::model::Inheritable::Set;
use crate::model::{ErrorPage, ErrorPageLayer, ErrorPageStatus};

pub fn apply(
    compiler: &mut Compiler,
    name: &str,
    arguments: &[&str],
    rules: &mut ErrorPageLayer,
) -> Outcome {
    match (name, arguments) {
        ("error_page", [codes @ .., target]) if !codes.is_empty() => {
            let replacement = codes.last().and_then(|last| last.strip_prefix('='));
            let answer_with = match replacement {
                None => ErrorPageStatus::OfError,
                Some("") => ErrorPageStatus::OfPage,
                Some(code) => ErrorPageStatus::Fixed(status(code)?),
            };
            for code in &codes[..codes.len() - usize::from(replacement.is_some())] {
                if ["494", "495", "496", "497"].contains(code) {
                    let problem = format!(
                        "error_page {code} has no effect, so such a request gets the plain 400 page"
                    );
                    compiler.warn(problem, "remove that code");
                }
                rules.pages.push(ErrorPage {
                    status: status(code)?,
                    answer_with,
                    target: compiler.template(target)?,
                });
            }
        }
        ("recursive_error_pages", _) => rules.are_recursive = Set(flag(arguments)?),
        _ => return Ok(Handled::No),
    }
    Ok(Handled::Yes)
}
