//! Sends a request to the backend that has been chosen for it, and receives the head of its
//! response.

use std::rc::Rc;
use std::time::Duration;

use http::StatusCode;

use super::next_upstream::is_idempotent;
use super::{message, options, upgrade};
use crate::model::{Forward, PathRule, Protocol, Rules};
use crate::proxy::connection::pinned_pools;
use crate::proxy::exchange::Exchange;
use crate::proxy::log::access_log;
use crate::proxy::response::body::buffered::{Buffered, ResponsePolicy};
use crate::proxy::response::body::content::{Content, Reply};
use crate::upstream::{
    BackendConnection, CONNECT_TIMEOUT, Download, Fault, Lease, Pools, SILENCE_LIMIT, SendError,
    SendFailure, Timeouts, TlsOptions, Upload, Upstream,
};

/// Where a request is going, and over whose connections.
pub struct Dispatch<'a> {
    pub path: &'a PathRule,
    pub target: &'a Forward,
    pub upstream: &'a Upstream,
    pub pools: &'a Rc<Pools>,
}

pub async fn send(
    exchange: &mut Exchange,
    dispatch: Dispatch<'_>,
    mut lease: Lease,
) -> Result<Reply, SendFailure> {
    let Dispatch {
        path,
        target,
        upstream,
        pools,
    } = dispatch;

    let protocol = lease.backend.endpoint.protocol;
    exchange.upstream.begin_attempt(lease.backend.clone());

    let upload = if exchange.passes_body() {
        exchange.upload().clone()
    } else {
        Upload::default()
    };
    if !upload.can_replay(false) {
        return Err(SendFailure {
            fault: Fault::InvalidResponse,
            reason: SendError::BodyConsumed,
        });
    }
    let repeatable = message::method(exchange)
        .as_ref()
        .is_some_and(is_idempotent)
        && upload.is_empty();
    let (connect_timeout, timeouts) = timeouts(exchange.rules(), protocol);
    let tls = options::tls(exchange, target, protocol);
    lease.tls_fingerprint = tls.as_deref().map_or(0, TlsOptions::fingerprint);
    let unanswered = lease.backend.await_response();
    let connection = match pools.take(&lease, repeatable) {
        Some(connection) => connection,
        // Boxed: most requests need no new connection, and should not carry the space for one.
        None => {
            let has_other = || {
                options::may_move_on(exchange, protocol) && upstream.has_other_than(&lease.backend)
            };
            Box::pin(BackendConnection::connect(
                &lease.backend,
                tls.as_deref(),
                connect_timeout,
                has_other,
            ))
            .await
            .or_else(|failure| pools.take_in_place_of_new(&lease, failure))?
        }
    };
    if !lease.is_valid() {
        return Err(SendFailure {
            fault: Fault::NotSent,
            reason: SendError::BackendLeft,
        });
    }
    exchange.upstream.note_connected();

    if exchange.rules().backend_request.reads_proxy_host {
        exchange.upstream.set_proxy_host(&target.upstream_name);
    }
    let request = message::for_backend(
        exchange,
        path,
        target,
        protocol,
        pools.keepalive(&lease),
        &upload,
    )
    .ok_or(SendFailure {
        fault: Fault::ClientAborted,
        reason: SendError::InvalidRequest,
    })?;
    let outlives_client = if protocol.is_cgi() {
        exchange.rules().cgi.ignore_client_abort
    } else {
        exchange.rules().http.ignore_client_abort
    };
    let response = match outlives_client {
        true => Box::pin(connection.send_detached(request, upload, timeouts)).await?,
        false => connection.send(request, &upload, timeouts).await?,
    };
    drop(unanswered);
    lease.backend.learn_from(&response);
    if pools.is_bound() && pinned_pools::is_offered(response.headers()) {
        lease.backend.note_connection_auth();
    }
    exchange.upstream.note_answered(response.status());

    if response.status() == StatusCode::SWITCHING_PROTOCOLS {
        return upgrade::open(exchange, response, lease).ok_or(SendFailure {
            fault: Fault::InvalidResponse,
            reason: SendError::UnexpectedUpgrade,
        });
    }
    if needs_upstream_headers(exchange) {
        exchange
            .upstream
            .keep_headers(response.headers().clone().into());
    }
    let policy = ResponsePolicy::new(exchange.rules(), protocol, response.headers());
    Ok(response.map(|body| {
        let download = Download::new(body, lease, pools.clone(), timeouts.read);
        Content::Backend(Buffered::new(download, policy))
    }))
}

/// That for connecting, and those for what follows.
fn timeouts(rules: &Rules, protocol: Protocol) -> (Duration, Timeouts) {
    let (connect, send, read) = match protocol.is_cgi() {
        true => (
            rules.cgi.connect_timeout,
            rules.cgi.send_timeout,
            rules.cgi.read_timeout,
        ),
        false => (
            rules.http.connect_timeout,
            rules.http.send_timeout,
            rules.http.read_timeout,
        ),
    };
    let [client, send, read] =
        [rules.client.body_timeout, send, read].map(|limit| limit.unwrap_or(SILENCE_LIMIT));
    (
        connect.unwrap_or(CONNECT_TIMEOUT),
        Timeouts { client, send, read },
    )
}

/// Whether the cache, a rule or a log format may ask for them.
fn needs_upstream_headers(exchange: &Exchange) -> bool {
    let rules = exchange.rules();
    exchange.routing.is_subrequest()
        || exchange.routing.cache_status().is_some()
        || !rules.response.added_headers.is_empty()
        || !rules.error_pages.pages.is_empty()
        || access_log::needs_response_headers(exchange)
}
