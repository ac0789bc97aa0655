//! The directives for the redirects that the proxy makes itself.

use crate::config::nginx::directives::table::{Handled, Outcome, flag, negated_flag};
use crate::model::Inheritable::Set;
use crate::model::RedirectLayer;

pub fn apply(name: &str, arguments: &[&str], rules: &mut RedirectLayer) -> Outcome {
    match (name, arguments) {
        ("absolute_redirect", _) => rules.are_relative = Set(negated_flag(arguments)?),
        ("port_in_redirect", _) => rules.omit_port = Set(negated_flag(arguments)?),
        ("server_name_in_redirect", _) => rules.use_server_name = Set(flag(arguments)?),
        _ => return Ok(Handled::No),
    }
    Ok(Handled::Yes)
}
