//! The directives that change a response's head: its fields, cookies and `Location`.

use http::HeaderName;

use crate::config::nginx::compiler::Compiler;
use crate::config::nginx::directives::table::{Handled, Outcome, header_name, header_rule, one};
use crate::config::values::choices::ServerTokens;
use crate::config::values::value::{Invalid, Value};
use crate::model::Inheritable::Set;
use crate::model::{
    CookieFlags, CookieRewrite, Expiry, LocationRewrite, ResponseHeader, ResponseHeaderLayer,
};

const COOKIE_FLAGS: [&str; 8] = [
    "secure",
    "httponly",
    "samesite=strict",
    "samesite=lax",
    "samesite=none",
    "nosecure",
    "nohttponly",
    "nosamesite",
];

pub fn apply(
    compiler: &mut Compiler,
    name: &str,
    arguments: &[&str],
    rules: &mut ResponseHeaderLayer,
) -> Outcome {
    match (name, arguments) {
        ("add_header", [name, value, "always"]) => {
            add_header(compiler, &[name, value], true, rules)?
        }
        ("add_header", _) => add_header(compiler, arguments, false, rules)?,
        ("server_tokens", _) => rules.server_version = Set(ServerTokens::parse(one(arguments)?)?.0),
        ("proxy_hide_header", _) => rules
            .hidden_headers
            .extend(listed_header(compiler, arguments)?),
        ("fastcgi_hide_header" | "uwsgi_hide_header" | "grpc_hide_header", _) => rules
            .further_hidden_headers
            .extend(listed_header(compiler, arguments)?),
        (
            "proxy_pass_header" | "fastcgi_pass_header" | "uwsgi_pass_header" | "grpc_pass_header",
            _,
        ) => rules
            .passed_headers
            .extend(listed_header(compiler, arguments)?),
        ("expires", [value] | ["modified", value])
            if value.contains('$') || Expiry::parse(value).is_some() =>
        {
            rules.expires = Set(Some(compiler.template(value)?));
            rules.expires_from_modified = Set(arguments.len() == 2);
        }
        ("proxy_redirect", _) => rules.location_rewrites.push(match arguments {
            ["off"] => LocationRewrite::Off,
            ["default"] => LocationRewrite::Default,
            [from, to] => match compiler.marked_pattern(from) {
                Some(pattern) => LocationRewrite::Pattern(pattern?, compiler.template(to)?),
                None => LocationRewrite::Prefix(compiler.template(from)?, compiler.template(to)?),
            },
            _ => return Err(Invalid::default()),
        }),
        ("proxy_cookie_path", _) => rules
            .cookie_paths
            .push(cookie_rewrite(compiler, arguments, false)?),
        ("proxy_cookie_domain", _) => rules
            .cookie_domains
            .push(cookie_rewrite(compiler, arguments, true)?),
        ("proxy_cookie_flags", _) => rules.cookie_flags.push(cookie_flags(compiler, arguments)?),
        _ => return Ok(Handled::No),
    }
    Ok(Handled::Yes)
}

fn add_header(
    compiler: &mut Compiler,
    arguments: &[&str],
    always: bool,
    rules: &mut ResponseHeaderLayer,
) -> Result<(), Invalid> {
    let Some(header) = header_rule(compiler, arguments)? else {
        return Ok(());
    };
    if ["connection", "keep-alive", "upgrade", "transfer-encoding"]
        .contains(&header.field.name.as_str())
    {
        compiler.warn(
            format!("add_header cannot set {}", header.field.spelling),
            "remove it",
        );
    }
    rules.added_headers.push(ResponseHeader { header, always });
    Ok(())
}

/// `None` for a name that no header can have, which nginx takes without a word.
fn listed_header(
    compiler: &mut Compiler,
    arguments: &[&str],
) -> Result<Option<HeaderName>, Invalid> {
    let written = one(arguments)?;
    let name = header_name(written).ok();
    if name.is_none() {
        compiler.advise(
            format!("{written:?} matches no header, as in nginx"),
            "write the bare name",
        );
    }
    Ok(name)
}

fn cookie_rewrite(
    compiler: &mut Compiler,
    arguments: &[&str],
    is_domain: bool,
) -> Result<CookieRewrite, Invalid> {
    let (from, to) = match arguments {
        ["off"] => return Ok(CookieRewrite::Off),
        [from, to] => (from, to),
        _ => {
            return Err(Invalid::because(
                "give what to replace and its replacement, or off",
            ));
        }
    };
    if let Some(regex) = from.strip_prefix('~').filter(|_| is_domain) {
        return Ok(CookieRewrite::Pattern(
            compiler.pattern(regex, true)?,
            compiler.template(to)?,
        ));
    }
    if let Some(pattern) = compiler.marked_pattern(from) {
        return Ok(CookieRewrite::Pattern(pattern?, compiler.template(to)?));
    }
    let bare = |text: &str| {
        compiler.template(text.strip_prefix('.').filter(|_| is_domain).unwrap_or(text))
    };
    Ok(CookieRewrite::Text(bare(from)?, bare(to)?))
}

fn cookie_flags(compiler: &mut Compiler, arguments: &[&str]) -> Result<CookieFlags, Invalid> {
    let (cookie, flags) = match arguments {
        ["off"] => return Ok(CookieFlags::Off),
        [cookie, flags @ ..] if !flags.is_empty() => (cookie, flags),
        _ => return Err(Invalid::because("give a cookie and its flags, or off")),
    };
    let is_known = |flag: &&str| {
        flag.contains('$')
            || COOKIE_FLAGS
                .iter()
                .any(|known| flag.eq_ignore_ascii_case(known))
    };
    if let Some(unknown) = flags.iter().find(|flag| !is_known(flag)) {
        compiler.advise(
            format!("the cookie flag {unknown} is unknown"),
            format!("use {}", COOKIE_FLAGS.join(", ")),
        );
    }
    let flags = flags
        .iter()
        .map(|flag| compiler.template(flag))
        .collect::<Result<_, _>>()?;
    Ok(match cookie.strip_prefix('~') {
        Some(regex) => CookieFlags::Matching(compiler.pattern(regex, true)?, flags),
        None => CookieFlags::Named(compiler.template(cookie)?, flags),
    })
}
