//! The directives that say who may enter.

use ipnet::IpNet;

use super::table::{Handled, Outcome, one};
use crate::config::nginx::compiler::Compiler;
use crate::config::syntax::htpasswd::read_passwords;
use crate::config::values::hosts::parse_site_name;
use crate::config::values::value::{Invalid, Value};
use crate::model::Inheritable::Set;
use crate::model::{AccessLayer, AddressRule, Authorizer, Clients, Referer, UserFile};

pub fn apply(
    compiler: &mut Compiler,
    name: &str,
    arguments: &[&str],
    rules: &mut AccessLayer,
) -> Outcome {
    match (name, arguments) {
        // No client comes over a Unix socket.
        ("allow" | "deny", ["unix:"]) => {}
        ("allow" | "deny", _) => rules.addresses.push(address_rule(name, arguments)?),
        ("satisfy", [how @ ("any" | "all")]) => rules.satisfy_any = Set(*how == "any"),
        ("auth_basic", ["off"]) => rules.realm = Set(None),
        ("auth_basic", _) => rules.realm = Set(Some(compiler.template(one(arguments)?)?.into())),
        ("auth_basic_user_file", _) => rules.passwords = Set(user_file(compiler, one(arguments)?)?),
        ("auth_request", _) => {
            rules.authorizer = Set(Some(one(arguments)?)
                .filter(|path| *path != "off")
                .map(|path| Authorizer::Path(path.into())))
        }
        ("auth_request_set", [variable, value]) => rules
            .authorizer_values
            .push((compiler.define(variable)?, compiler.template(value)?)),
        ("internal", []) => rules.internal = Set(true),
        ("valid_referers", [_, ..]) => {
            for word in arguments {
                rules.valid_referers.push(referer(compiler, word)?);
            }
        }
        _ => return Ok(Handled::No),
    }
    Ok(Handled::Yes)
}

pub fn address_rule(name: &str, arguments: &[&str]) -> Result<AddressRule, Invalid> {
    Ok(AddressRule {
        allow: name == "allow",
        clients: if one(arguments)? == "all" {
            Clients::All
        } else {
            Clients::Network(IpNet::parse(one(arguments)?)?.into())
        },
    })
}

fn user_file(compiler: &mut Compiler, path: &str) -> Result<UserFile, Invalid> {
    if path.contains('$') {
        return Ok(UserFile::Computed(compiler.path_template(path)?.into()));
    }
    let path = compiler.resolve(path);
    compiler.names.password_files.insert(path.clone());
    Ok(UserFile::Read(
        read_passwords(&path, compiler.reads, &mut compiler.diagnostics).into(),
    ))
}

fn referer(compiler: &mut Compiler, word: &str) -> Result<Referer, Invalid> {
    Ok(match word {
        "none" => Referer::Missing,
        "blocked" => Referer::Blocked,
        "server_names" => Referer::OwnNames,
        _ if let Some(regex) = word.strip_prefix('~') => {
            Referer::Matching(compiler.pattern(regex, true)?)
        }
        _ => {
            let (host, path) = word.split_at(word.find('/').unwrap_or(word.len()));
            let Ok(name) = parse_site_name(host) else {
                let problem = format!("the referer {word:?} matches no request, as in nginx");
                compiler.advise(problem, "write a bare host name, with no scheme or port");
                return Ok(Referer::Nothing);
            };
            Referer::Host(name.pattern, path.into())
        }
    })
}
