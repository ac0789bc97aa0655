//! The directives that inner blocks inherit.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use http::{HeaderName, StatusCode};
use ipnet::IpNet;

use super::compile::{Compiler, Handled};
use crate::config::choices::ServerTokens;
use crate::config::htpasswd::read_passwords;
use crate::config::numbers::Size;
use crate::config::value::{Invalid, OrInvalid, Value};
use crate::model::{
    AddressRule, AddressSource, Authorizer, Buffering, Encoding, ErrorPage, Expiry, FieldName, HeaderRule, Layer,
    Network, Parameter, RateLimit, RedirectRule, ResponseHeader, Root, parse_time,
};

type Outcome = Result<Handled, Invalid>;

pub(super) fn apply(compiler: &mut Compiler, name: &str, arguments: &[&str], layer: &mut Layer) -> Outcome {
    for table in [access, requests, buffering, responses, files] {
        if let Handled::Yes = table(compiler, name, arguments, layer)? {
            return Ok(Handled::Yes);
        }
    }
    Ok(Handled::No)
}

pub(super) fn one<'a>(arguments: &[&'a str]) -> Result<&'a str, Invalid> {
    if let [only] = arguments { Ok(only) } else { Err(Invalid::because("give one value; is a ; missing?")) }
}

pub(super) fn time(arguments: &[&str]) -> Result<Duration, Invalid> {
    parse_time(one(arguments)?).ok_or_else(|| Invalid::because("expected a time such as 30s or 5m"))
}

pub(super) fn address_rule(name: &str, arguments: &[&str]) -> Result<AddressRule, Invalid> {
    Ok(AddressRule {
        allow: name == "allow",
        network: if one(arguments)? == "all" { None } else { Some(IpNet::parse(one(arguments)?)?.into()) },
    })
}

fn flag(arguments: &[&str]) -> Result<Option<bool>, Invalid> {
    bool::parse(one(arguments)?).map(Some).map_err(|_| Invalid::because("expected on or off"))
}

fn status(text: &str) -> Result<StatusCode, Invalid> {
    text.parse().ok().filter(|status: &StatusCode| status.as_u16() >= 200).or_invalid()
}

fn field_name(text: &str) -> Result<FieldName, Invalid> {
    FieldName::parse(text).ok_or_else(|| Invalid::because("a header's name has no colon and no space"))
}

fn header_name(text: &str) -> Result<HeaderName, Invalid> {
    field_name(text).map(|field| field.name)
}

fn access(compiler: &mut Compiler, name: &str, arguments: &[&str], layer: &mut Layer) -> Outcome {
    match (name, arguments) {
        ("allow" | "deny", _) => layer.addresses.push(address_rule(name, arguments)?),
        ("satisfy", [how @ ("any" | "all")]) => layer.satisfy_any = Some(*how == "any"),
        ("auth_basic", ["off"]) => layer.realm = Some(None),
        ("auth_basic", _) => layer.realm = Some(Some(compiler.template(one(arguments)?)?.into())),
        ("auth_basic_user_file", _) => {
            layer.passwords =
                Some(Arc::new(read_passwords(&compiler.resolve(one(arguments)?), compiler.reads, &mut compiler.notes)))
        }
        ("auth_request", _) => {
            layer.authorizer =
                Some(Some(one(arguments)?).filter(|path| *path != "off").map(|path| Authorizer::Path(path.into())))
        }
        ("auth_request_set", [variable, value]) => {
            layer.authorizer_values.push((compiler.define(variable)?, compiler.template(value)?))
        }
        ("internal", []) => layer.internal = Some(true),
        ("set_real_ip_from", _) => layer.trusted_proxies.push(IpNet::parse(one(arguments)?)?.into()),
        ("real_ip_header", ["proxy_protocol"]) => layer.address_source = Some(Some(AddressSource::ProxyProtocol)),
        ("real_ip_header", _) => {
            layer.address_source = Some(Some(AddressSource::Header(header_name(one(arguments)?)?)))
        }
        ("real_ip_recursive", _) => layer.skip_trusted_proxies = flag(arguments)?,
        ("limit_req", _) => layer.rate_limits.push(rate_limit(compiler, arguments)?),
        ("limit_req_status", _) => layer.rate_status = Some(Some(status(one(arguments)?)?)),
        ("client_max_body_size", _) => {
            layer.max_body_size = Some(Some(Size::parse(one(arguments)?)?.0).filter(|size| *size > 0))
        }
        _ => return Ok(Handled::No),
    }
    Ok(Handled::Yes)
}

fn requests(compiler: &mut Compiler, name: &str, arguments: &[&str], layer: &mut Layer) -> Outcome {
    let timeout = || time(arguments).map(|time| Some(Some(time)));
    match (name, arguments) {
        ("underscores_in_headers", _) => layer.keep_underscores = flag(arguments)?,
        ("ignore_invalid_headers", _) => layer.keep_odd_names = flag(arguments)?.map(|ignores| !ignores),
        ("proxy_set_header" | "grpc_set_header", _) => layer.request_headers.push(header(compiler, arguments)?),
        ("proxy_pass_request_body", _) => layer.drop_request_body = flag(arguments)?.map(|passes| !passes),
        ("fastcgi_param" | "uwsgi_param", [name, value, rest @ ..]) if matches!(rest, [] | ["if_not_empty"]) => {
            layer.parameters.push(Parameter {
                name: (*name).into(),
                value: compiler.template(value)?,
                even_if_empty: rest.is_empty(),
            });
        }
        ("fastcgi_index", _) => layer.script_index = Some(Some(one(arguments)?.into())),
        ("fastcgi_split_path_info", _) => layer.script_split = Some(Some(compiler.pattern(one(arguments)?, false)?)),
        ("proxy_connect_timeout" | "grpc_connect_timeout", _) => layer.connect_timeout = timeout()?,
        ("proxy_send_timeout" | "grpc_send_timeout", _) => layer.send_timeout = timeout()?,
        ("proxy_read_timeout" | "grpc_read_timeout", _) => layer.read_timeout = timeout()?,
        ("fastcgi_connect_timeout" | "uwsgi_connect_timeout", _) => layer.cgi_connect_timeout = timeout()?,
        ("fastcgi_send_timeout" | "uwsgi_send_timeout", _) => layer.cgi_send_timeout = timeout()?,
        ("fastcgi_read_timeout" | "uwsgi_read_timeout", _) => layer.cgi_read_timeout = timeout()?,
        ("client_body_timeout", _) => layer.client_body_timeout = timeout()?,
        ("send_timeout", _) => layer.client_send_timeout = timeout()?,
        ("keepalive_timeout", [limit] | [limit, _]) => layer.keepalive_timeout = Some(Some(time(&[limit])?)),
        _ => return Ok(Handled::No),
    }
    Ok(Handled::Yes)
}

fn buffering(_: &mut Compiler, name: &str, arguments: &[&str], layer: &mut Layer) -> Outcome {
    let mode = || flag(arguments).map(|on| on.map(|on| if on { Buffering::On } else { Buffering::Off }));
    let size = || Size::parse(one(arguments)?).map(|size| Some(Some(size.0)));
    match name {
        "proxy_request_buffering" => layer.request_buffering = mode()?,
        "proxy_buffering" => layer.response_buffering = mode()?,
        "proxy_max_temp_file_size" => layer.max_spooled_response = size()?,
        "fastcgi_request_buffering" | "uwsgi_request_buffering" => layer.cgi_request_buffering = mode()?,
        "fastcgi_buffering" | "uwsgi_buffering" => layer.cgi_response_buffering = mode()?,
        "fastcgi_max_temp_file_size" | "uwsgi_max_temp_file_size" => layer.cgi_max_spooled_response = size()?,
        _ => return Ok(Handled::No),
    }
    Ok(Handled::Yes)
}

fn responses(compiler: &mut Compiler, name: &str, arguments: &[&str], layer: &mut Layer) -> Outcome {
    match (name, arguments) {
        ("server_tokens", _) => layer.server_version = Some(ServerTokens::parse(one(arguments)?)?.0),
        ("access_log", ["off"]) => layer.unlogged = Some(true),
        ("add_header", [name, value, "always"]) => {
            layer.response_headers.push(ResponseHeader { header: header(compiler, &[name, value])?, always: true })
        }
        ("add_header", _) => {
            layer.response_headers.push(ResponseHeader { header: header(compiler, arguments)?, always: false })
        }
        ("proxy_hide_header" | "fastcgi_hide_header" | "uwsgi_hide_header" | "grpc_hide_header", _) => {
            layer.hidden_headers.push(header_name(one(arguments)?)?)
        }
        ("expires", [value]) if value.contains('$') || Expiry::parse(value).is_some() => {
            layer.expires = Some(Some(compiler.template(value)?))
        }
        // What we do in any case.
        ("proxy_ssl_verify" | "grpc_ssl_verify", ["off"]) => {}
        ("proxy_redirect", _) => layer.redirect_rules.push(match arguments {
            ["off"] => RedirectRule::Off,
            ["default"] => RedirectRule::Default,
            [from, to] => match from.strip_prefix('~') {
                Some(regex) => RedirectRule::Pattern(
                    compiler.pattern(regex.trim_start_matches('*'), regex.starts_with('*'))?,
                    compiler.template(to)?,
                ),
                None => RedirectRule::Prefix(compiler.template(from)?, compiler.template(to)?),
            },
            _ => return Err(Invalid::default()),
        }),
        ("error_page", [codes @ .., target]) if !codes.is_empty() => {
            let replacement = codes.last().and_then(|last| last.strip_prefix('='));
            let answer_with =
                replacement.map(|code| if code.is_empty() { Ok(None) } else { status(code).map(Some) }).transpose()?;
            for code in &codes[..codes.len() - usize::from(replacement.is_some())] {
                layer.error_pages.push(ErrorPage {
                    status: status(code)?,
                    answer_with,
                    target: compiler.template(target)?,
                });
            }
        }
        ("proxy_intercept_errors" | "grpc_intercept_errors", _) => layer.intercept_errors = flag(arguments)?,
        ("fastcgi_intercept_errors" | "uwsgi_intercept_errors", _) => layer.intercept_cgi_errors = flag(arguments)?,
        ("gzip", _) => {
            layer.encodings = flag(arguments)?.map(|on| if on { [Encoding::Gzip].into() } else { Arc::default() })
        }
        ("gzip_types", [_, ..]) => {
            layer.compressed_types.extend(arguments.iter().chain(&["text/html"]).map(|kind| kind.to_ascii_lowercase()))
        }
        ("gzip_min_length", _) => layer.shortest_compressed = Some(Some(Size::parse(one(arguments)?)?.0)),
        _ => return Ok(Handled::No),
    }
    Ok(Handled::Yes)
}

fn files(compiler: &mut Compiler, name: &str, arguments: &[&str], layer: &mut Layer) -> Outcome {
    match (name, arguments) {
        ("root" | "alias", _) => {
            let path = one(arguments)?;
            let resolved =
                if path.starts_with('$') { path.into() } else { compiler.resolve(path).display().to_string() };
            let slash = if path.ends_with('/') && !resolved.ends_with('/') { "/" } else { "" };
            layer.root = Some(Some(Root {
                path: compiler.template(&format!("{resolved}{slash}"))?,
                replaces: None,
                is_alias: name == "alias",
            }));
        }
        ("index", [_, ..]) => {
            layer.index.extend(arguments.iter().map(|name| compiler.template(name)).collect::<Result<Vec<_>, _>>()?)
        }
        ("default_type", _) => layer.default_type = Some(Some(one(arguments)?.parse().ok().or_invalid()?)),
        ("gzip_static" | "brotli_static", ["always"]) => layer.precompressed = Some(true),
        ("gzip_static" | "brotli_static", _) => layer.precompressed = flag(arguments)?,
        _ => return Ok(Handled::No),
    }
    Ok(Handled::Yes)
}

fn header(compiler: &mut Compiler, arguments: &[&str]) -> Result<HeaderRule, Invalid> {
    let [name, value] = arguments else {
        return Err(Invalid::because("give a name and one value, in quotes if it has spaces"));
    };
    // A long policy is often written over several lines.
    Ok(HeaderRule { field: field_name(name)?, value: compiler.template(&value.replace('\n', " "))? })
}

fn rate_limit(compiler: &mut Compiler, arguments: &[&str]) -> Result<RateLimit, Invalid> {
    let mut limit = RateLimit { zone: String::new(), burst: 0, undelayed: 0 };
    for argument in arguments {
        match argument.split_once('=').unwrap_or((argument, "")) {
            ("zone", zone) => limit.zone = zone.into(),
            ("burst", number) => limit.burst = number.parse().ok().or_invalid()?,
            ("delay", number) => limit.undelayed = number.parse().ok().or_invalid()?,
            ("nodelay", "") => limit.undelayed = u32::MAX,
            _ => return Err(Invalid::default()),
        }
    }
    compiler.require_zone(&limit.zone).map(|()| limit)
}

/// What nginx-proxy's stock `network_internal.conf` allows.
pub fn internal_networks() -> Vec<AddressRule> {
    let networks = ["127.0.0.0/8", "10.0.0.0/8", "172.16.0.0/12", "192.168.0.0/16"];
    let ranges = networks.iter().filter_map(|range| range.parse().ok());
    ranges.map(|range| AddressRule { allow: true, network: Some(Network { range, omits_gateway: true }) }).collect()
}

impl Value for IpNet {
    const EXPECTED: &'static str = "an IP address, or a network such as 10.0.0.0/8";

    fn parse(text: &str) -> Result<Self, Invalid> {
        text.parse()
            .or_else(|_| text.parse::<IpAddr>().map(Self::from))
            .map_err(|_| Invalid::because(format!("expected {}", Self::EXPECTED)))
    }
}
