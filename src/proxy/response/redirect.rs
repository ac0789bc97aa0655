//! The redirects that the proxy makes itself.

use http::StatusCode;

use super::body::content::Reply;
use super::pages;
use crate::model::{HttpsMethod, Redirect, Site, Variable};
use crate::proxy::exchange::Exchange;
use crate::proxy::exchange::request::ClientRequest;
use crate::proxy::syntax::uri::escape_path;

/// `None` where the request may stay as it is.
pub fn to_https(exchange: &Exchange, site: &Site) -> Option<Reply> {
    if exchange.is_tls()
        || site.policy.https_method != HttpsMethod::Redirect
        || site
            .policy
            .own_ports
            .contains(&exchange.connection().local.port())
    {
        return None;
    }
    let address = url(
        exchange,
        true,
        &Variable::Host,
        Some(site.policy.https_port),
        exchange.request.target(),
    );
    let status = exchange.request.https_redirect_status(site);
    Some(pages::redirect(status, address))
}

pub fn add_slash(exchange: &Exchange) -> Reply {
    let query = exchange.query();
    let separator = if query.is_empty() { "" } else { "?" };
    let path = format!("{}/{separator}", escape_path(exchange.path()));
    let target = [path.as_bytes(), query].concat();
    to(exchange, StatusCode::MOVED_PERMANENTLY, target)
}

pub fn is_redirect(status: StatusCode) -> bool {
    matches!(status.as_u16(), 301..=303 | 307 | 308)
}

pub fn to(exchange: &Exchange, status: StatusCode, target: Vec<u8>) -> Reply {
    pages::redirect(status, complete(exchange, target))
}

pub fn elsewhere(request: &ClientRequest, target: &Redirect) -> Reply {
    let rest = if target.preserve_url {
        request.target()
    } else {
        b""
    };
    pages::redirect(target.status, [target.location.as_bytes(), rest].concat())
}

/// Makes a path an address, on the host and port that the request came to.
pub fn complete(exchange: &Exchange, target: Vec<u8>) -> Vec<u8> {
    let rules = exchange.rules();
    if !target.starts_with(b"/") || rules.redirects.are_relative {
        return target;
    }
    let host = if rules.redirects.use_server_name {
        Variable::ServerName
    } else {
        Variable::Host
    };
    let port = (!rules.redirects.omit_port).then(|| exchange.connection().local.port());
    url(exchange, exchange.is_tls(), &host, port, &target)
}

fn url(exchange: &Exchange, tls: bool, host: &Variable, port: Option<u16>, path: &[u8]) -> Vec<u8> {
    let (scheme, usual_port) = if tls {
        ("https://", 443)
    } else {
        ("http://", 80)
    };
    let mut url = Vec::from(scheme);
    exchange.write_variable(host, &mut url);
    if let Some(port) = port.filter(|port| *port != usual_port) {
        url.extend_from_slice(format!(":{port}").as_bytes());
    }
    url.extend_from_slice(path);
    url
}
