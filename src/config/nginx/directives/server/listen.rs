//! The directives that say where a `server` is reached, in a whole block or in a site's file in
//! `vhost.d`.

use std::net::IpAddr;

use crate::config::nginx::compiler::{Compiler, Level};
use crate::config::nginx::directives::table::{Handled, Outcome, flag, one};
use crate::config::values::hosts::parse_site_name;
use crate::config::values::numbers::Port;
use crate::config::values::value::{Invalid, OrInvalid, Value};
use crate::model::{Block, Listen, SiteName};

pub fn apply(
    compiler: &mut Compiler,
    name: &str,
    arguments: &[&str],
    level: Level,
    block: &mut Block,
) -> Outcome {
    let head = &mut block.head;
    match (name, level) {
        ("listen", Level::Server) => {
            head.listens
                .push(parse_listen(arguments, compiler.snippets.proxy_protocol)?);
            if arguments.contains(&"http2") {
                block.tls.http2 = Some(true);
            }
            if compiler.snippets.misses_ipv6
                && arguments
                    .first()
                    .is_some_and(|place| place.starts_with('['))
            {
                compiler.warn(
                    "does not listen on IPv6",
                    "set ENABLE_IPV6=true on the proxy, or remove the line",
                );
            }
        }
        ("server_name", Level::Server) => {
            for written in arguments.iter().filter(|name| !["_", ""].contains(name)) {
                head.names.extend(server_name(compiler, written)?);
            }
        }
        // It came before `listen … ssl`, and old manuals still have it.
        ("ssl", Level::Server | Level::Http) => head.is_all_tls = Some(flag(arguments)?),
        // Of several pairs, one for each key type, the first serves every client.
        ("ssl_certificate", Level::Server | Level::Http) => {
            head.certificate_path
                .get_or_insert(fixed_path(compiler, arguments)?);
        }
        ("ssl_certificate_key", Level::Server | Level::Http) => {
            head.key_path
                .get_or_insert(fixed_path(compiler, arguments)?);
        }
        _ => return Ok(Handled::No),
    }
    Ok(Handled::Yes)
}

fn fixed_path(compiler: &Compiler, arguments: &[&str]) -> Result<String, Invalid> {
    let path = one(arguments)?;
    if path.contains('$') {
        return Err(Invalid::because(
            "variables are not supported here: write the path out",
        ));
    }
    Ok(compiler.resolve(path).display().to_string())
}

/// `None` for one that nginx takes although no request can have it, such as `a.com,`.
fn server_name(compiler: &mut Compiler, written: &str) -> Result<Option<SiteName>, Invalid> {
    if let Some(regex) = written.strip_prefix('~') {
        compiler.pattern(regex, true)?;
    }
    let own_name = || {
        rustix::system::uname()
            .nodename()
            .to_string_lossy()
            .into_owned()
    };
    let name = if written == "$hostname" {
        own_name()
    } else {
        written.into()
    };
    match parse_site_name(&name) {
        Ok(name) => Ok(Some(name)),
        Err(error) if written.starts_with('~') || written.matches('*').count() > 1 => {
            Err(Invalid::because(error))
        }
        Err(_) => {
            let problem = format!("the server_name {written:?} matches no request, as in nginx");
            compiler.advise(
                problem,
                "write bare host names, with only spaces between them",
            );
            Ok(None)
        }
    }
}

pub fn parse_listen(arguments: &[&str], proxy_protocol: bool) -> Result<Listen, Invalid> {
    let (place, options) = arguments.split_first().or_invalid()?;
    if place.starts_with("unix:") {
        return Err(Invalid::because(
            "listening on a Unix socket is not supported: give a port",
        ));
    }
    let (address, port) = place
        .rsplit_once(':')
        .filter(|(_, port)| !port.ends_with(']'))
        .unwrap_or(if place.contains(['.', '[']) || *place == "localhost" {
            (place, "80")
        } else {
            ("*", place)
        });
    let address = match address {
        "*" => None,
        "localhost" => Some([127, 0, 0, 1].into()),
        other => Some(IpAddr::parse(other)?).filter(|address| !address.is_unspecified()),
    };
    let has = |option| options.contains(&option);
    if has("proxy_protocol") && !proxy_protocol {
        return Err(Invalid::because(
            "the PROXY protocol is set for all HTTP ports together, by ENABLE_PROXY_PROTOCOL",
        ));
    }
    Ok(Listen {
        address,
        port: Port::parse(port)?.0,
        tls: has("ssl") || has("quic"),
        udp: has("udp") || has("quic"),
        is_default: has("default_server") || has("default"),
        is_for_own_names: false,
    })
}
