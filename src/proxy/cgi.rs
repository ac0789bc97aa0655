//! The variables that a FastCGI or uwsgi backend gets: those of nginx's stock parameter files.

use http::HeaderMap;
use http::header::{CONTENT_LENGTH, CONTENT_TYPE, HOST};

use super::exchange::Exchange;
use super::variables::join;
use crate::model::{Protocol, Variable};
use crate::upstream::Environment;

const FROM_VARIABLES: [(&str, Variable); 14] = [
    ("QUERY_STRING", Variable::Args),
    ("REQUEST_METHOD", Variable::RequestMethod),
    ("CONTENT_TYPE", Variable::Header(CONTENT_TYPE)),
    ("CONTENT_LENGTH", Variable::Header(CONTENT_LENGTH)),
    ("REQUEST_URI", Variable::RequestUri),
    ("DOCUMENT_URI", Variable::Uri),
    ("SERVER_PROTOCOL", Variable::ServerProtocol),
    ("REQUEST_SCHEME", Variable::Scheme),
    ("REMOTE_ADDR", Variable::RemoteAddr),
    ("REMOTE_PORT", Variable::RemotePort),
    ("SERVER_ADDR", Variable::ServerAddr),
    ("SERVER_PORT", Variable::ServerPort),
    ("SERVER_NAME", Variable::ServerName),
    // As the client wrote it: applications build their own addresses from it, port included.
    ("HTTP_HOST", Variable::Header(HOST)),
];

/// `headers` are those that an HTTP backend would get.
pub fn environment(exchange: &Exchange, protocol: Protocol, document_root: &str, headers: &HeaderMap) -> Environment {
    let mut all: Vec<(String, Vec<u8>)> =
        FROM_VARIABLES.iter().map(|(name, variable)| ((*name).into(), exchange.value(variable))).collect();
    let mut add = |name: &str, value: &[u8]| all.push((name.into(), value.into()));
    add("DOCUMENT_ROOT", document_root.as_bytes());
    if exchange.is_tls() {
        add("HTTPS", b"on");
    }
    if protocol == Protocol::Fastcgi {
        add("SCRIPT_FILENAME", &[document_root.trim_end_matches('/').as_bytes(), exchange.path()].concat());
        add("SCRIPT_NAME", exchange.path());
        add("REMOTE_USER", &exchange.value(&Variable::RemoteUser));
        add("GATEWAY_INTERFACE", b"CGI/1.1");
        add("SERVER_SOFTWARE", b"gangplank");
        add("REDIRECT_STATUS", b"200");
    } else {
        add("PATH_INFO", exchange.path());
    }
    for name in headers.keys().filter(|name| **name != HOST) {
        let mut joined = Vec::new();
        join(&mut joined, headers, name);
        add(&format!("HTTP_{}", name.as_str().to_ascii_uppercase().replace('-', "_")), &joined);
    }
    Environment(all)
}
