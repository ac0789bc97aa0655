//! Requests that a parser has refused. They still get their line in the access log, and are
//! counted.

use std::rc::Rc;

use bytes::Bytes;
use http::request::Parts;
use http::{Request, Response, Version};

use super::access::client_address;
use super::connection::Connection;
use super::exchange::request::RequestLine;
use super::log::logged::LoggedExchange;
use super::refusal::Refusal;
use super::response::body::outgoing::ResponseBody;
use super::response::finish::{self, HangUp};
use super::response::pages;
use crate::upstream::Upload;

/// A line that is refused for its length must not fill the log.
const MAX_LOGGED: usize = 2 << 10;

pub struct Unreadable {
    pub refusal: Refusal,
    pub request_line: Bytes,
    /// As much as could be read.
    pub head: Parts,
}

impl Unreadable {
    /// For one that a library has refused without showing it to us.
    pub fn unseen(refusal: Refusal, version: Version) -> Self {
        let (mut head, ()) = Request::new(()).into_parts();
        head.version = version;
        Self {
            refusal,
            request_line: format!("- - {version:?}").into(),
            head,
        }
    }
}

pub fn refuse(
    connection: Rc<Connection>,
    unreadable: Unreadable,
) -> Result<Response<ResponseBody>, HangUp> {
    let Unreadable {
        refusal,
        mut request_line,
        mut head,
    } = unreadable;
    request_line.truncate(MAX_LOGGED);
    head.extensions.insert(RequestLine(request_line));
    let mut exchange =
        LoggedExchange::begin(connection, Request::from_parts(head, Upload::default()));
    let routes = exchange.shared().routes.load();
    if exchange.request.read_host().is_ok() {
        let _ = exchange.find_site(&routes.table);
    }
    exchange.client_address = client_address::resolve(&exchange, &routes.gateways);
    let reply = pages::refusal(&exchange, refusal);
    finish::finish(exchange, reply)
}
