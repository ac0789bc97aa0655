//! One attempt to have a backend answer: choose or wait, connect, send, and judge a failure.

use std::sync::Arc;

use http::header::{
    ACCEPT_RANGES, CACHE_CONTROL, CONTENT_DISPOSITION, CONTENT_LENGTH, CONTENT_TYPE, EXPIRES, SET_COOKIE,
    TRANSFER_ENCODING,
};
use http::{HeaderValue, Method, StatusCode};
use tokio::time::Instant;

use super::body::Content;
use super::exchange::{Exchange, Try};
use super::pages::Refusal;
use super::{Detour, Reply, Routes, Stop, request, response, tunnel};
use crate::model::{Balance, Dest, Forward, Pass, PathRule, Target, Url, Variable};
use crate::routing::RouteTable;
use crate::upstream::{
    Affinity, Choice, Download, Fault, Lease, Link, Place, SILENCE_LIMIT, SendFailure, Timeouts, Upload, Upstream,
    hash_address, hash_key, spool,
};

/// How often one request may reach a backend, or fail at its handshake.
const MOST_DELIVERIES: u8 = 3;
/// How often it may fail to, between two waits.
const MOST_MISSES: usize = 32;

/// What carries over from one attempt to the next.
#[derive(Default)]
pub struct Attempts {
    tried: Vec<u64>,
    deliveries: u8,
    place: Option<Place>,
}

/// For a pass with variables in it. As in nginx, a path there replaces the request's whole target.
pub fn compute(exchange: &Exchange, pass: &Pass, table: &RouteTable) -> Result<Forward, Refusal> {
    let text = request::escape_unsafe(&exchange.expand(&pass.url)).to_string();
    let url = Url::parse(&text, pass.protocol).ok_or(Refusal::Internal)?;
    let forward = table.forward_to(&url).ok_or(Refusal::BackendBroken)?;
    Ok(Forward { dest: url.path.map_or(Dest::Unchanged, |path| Dest::Whole(path.into())), ..forward })
}

pub async fn upstream(exchange: &Exchange, target: &Forward, routes: &Routes) -> Arc<Upstream> {
    match &target.target {
        Target::Containers(index) => routes.upstreams[index.0].clone(),
        Target::Outside(outside, protocol) => {
            Box::pin(exchange.context().outside.upstream(outside, *protocol, &routes.table.container_names)).await
        }
    }
}

pub async fn attempt(
    exchange: &mut Exchange,
    path: &PathRule,
    target: &Forward,
    upstream: &Upstream,
    attempts: &mut Attempts,
) -> Result<Reply, Stop> {
    let affinity = affinity(exchange, upstream);
    let lease = match upstream.choose(exchange.began, affinity, &attempts.tried) {
        Choice::Backend(lease) => lease,
        Choice::Wait(until) => return Err(hold(exchange, upstream, attempts, until).await),
        Choice::Broken => return Err(Refusal::BackendBroken.into()),
        Choice::Absent => return Err(Refusal::Unavailable.into()),
    };
    attempts.place = None;
    let identity = lease.backend.identity;
    let backend = lease.backend.clone();
    let mut reply = deliver(exchange, path, target, lease).await.map_err(|failure| {
        tracing::debug!("{}: {} failed a request: {}", exchange.host, backend.name(), failure.reason);
        attempts.tried.push(backend.serial);
        exchange.context().pools.discard(&backend);
        after_failure(exchange, attempts, failure.fault)
    })?;
    if let Some(target) = reply.headers().get("x-accel-redirect") {
        return Err(hand_off(exchange, target, &reply));
    }
    // The headers of an upgrade are for the client too.
    if reply.status() != StatusCode::SWITCHING_PROTOCOLS {
        response::make_public(exchange, path, target, reply.headers_mut());
    }
    let intercepts = if backend.endpoint.protocol.is_cgi() {
        exchange.rules.intercept_cgi_errors
    } else {
        exchange.rules.intercept_errors
    };
    if intercepts && reply.status().as_u16() >= 300 {
        return Err(Stop::Status(reply.into()));
    }
    if let Some(name) = upstream.sticky.as_ref().filter(|_| affinity.sticky != Some(identity)) {
        let path = path.literal().filter(|path| !path.contains(';')).unwrap_or("/");
        let cookie = format!(
            "{name}={identity:016x}; Path={path}; HttpOnly; SameSite=Lax{}",
            if exchange.is_tls() { "; Secure" } else { "" }
        );
        if let Ok(cookie) = HeaderValue::try_from(cookie) {
            reply.headers_mut().append(SET_COOKIE, cookie);
        }
    }
    Ok(reply)
}

/// `X-Accel-Redirect`: the application has checked the request, and leaves the sending to us.
fn hand_off(exchange: &mut Exchange, target: &HeaderValue, reply: &Reply) -> Stop {
    let mut parts = target.as_bytes().splitn(2, |byte| *byte == b'?');
    let (path, query) = (parts.next().unwrap_or_default(), parts.next().unwrap_or_default());
    let target = match str::from_utf8(path).ok().and_then(crate::routing::normalise_path) {
        Some(path) if !path.contains(&b'?') => [&path, &b"?"[..], query].concat(),
        None if path.starts_with(b"@") => path.into(),
        _ => return Refusal::NotFound.into(),
    };
    let kept = reply.headers().iter().filter(|(name, _)| {
        [CONTENT_TYPE, CONTENT_DISPOSITION, SET_COOKIE, CACHE_CONTROL, EXPIRES, ACCEPT_RANGES].contains(name)
    });
    exchange.flow.carried.get_or_insert_default().extend(kept.map(|(name, value)| (name.clone(), value.clone())));
    Detour { as_get: !target.starts_with(b"@"), target }.into()
}

async fn hold(exchange: &Exchange, upstream: &Upstream, attempts: &mut Attempts, until: Instant) -> Stop {
    match &mut attempts.place {
        Some(place) => {
            place.wait(until).await;
            attempts.tried.clear();
        }
        // Look once more before waiting: a change may have come before we listened for changes.
        None => match exchange.context().shared.waiting_room.enter(upstream) {
            Some(place) => attempts.place = Some(place),
            None => return Refusal::Unavailable.into(),
        },
    }
    Stop::Again
}

async fn deliver(
    exchange: &mut Exchange,
    path: &PathRule,
    target: &Forward,
    lease: Lease,
) -> Result<Reply, SendFailure> {
    let not_sent = |reason: String| SendFailure { fault: Fault::NotSent, reason };
    let (pools, began) = (exchange.context().pools.clone(), Instant::now());
    let index = exchange.tries.len();
    exchange.tries.push(Try {
        address: lease.backend.endpoint.address,
        began,
        connected_after: None,
        answered_after: None,
        status: StatusCode::BAD_GATEWAY,
    });

    let has_length =
        exchange.head.headers.contains_key(CONTENT_LENGTH) && !exchange.head.headers.contains_key(TRANSFER_ENCODING);
    if lease.backend.endpoint.protocol.is_cgi() && exchange.passes_body() && !exchange.upload.is_empty() && !has_length
    {
        let (upload, length) = Box::pin(spool(&exchange.upload)).await?;
        exchange.upload = upload;
        exchange.head.headers.remove(TRANSFER_ENCODING);
        exchange.head.headers.insert(CONTENT_LENGTH, length.into());
    }
    let upload = if exchange.passes_body() { exchange.upload.clone() } else { Upload::default() };
    if !upload.can_replay(false) {
        return Err(SendFailure {
            fault: Fault::Garbled,
            reason: "the body has gone to another location already".into(),
        });
    }
    let repeatable = is_idempotent(&exchange.method()) && upload.is_empty();
    let (connect_timeout, timeouts) = timeouts(exchange, &lease);
    let link = match pools.take(&lease.backend, repeatable) {
        Some(link) => link,
        // Boxed: most requests need no new connection, and should not carry the space for one.
        None => Box::pin(Link::connect(&lease.backend, connect_timeout)).await?,
    };
    if !lease.is_valid() {
        return Err(not_sent("it left while the connection was being made".into()));
    }
    exchange.tries[index].connected_after = Some(began.elapsed());

    if exchange
        .rules
        .request_headers
        .iter()
        .any(|rule| rule.value.variables().any(|variable| *variable == Variable::ProxyHost))
    {
        exchange.proxy_host.clone_from(&target.upstream_name);
    }
    let request = request::for_backend(exchange, path, target, (&lease, &upload))
        .ok_or(SendFailure { fault: Fault::ClientBroke, reason: "its target or headers cannot be passed on".into() })?;
    let answer = link.send(request, &upload, timeouts).await.inspect_err(|failure| {
        if failure.fault == Fault::BackendTimeout {
            exchange.tries[index].status = StatusCode::GATEWAY_TIMEOUT;
        }
    })?;
    (exchange.tries[index].answered_after, exchange.tries[index].status) = (Some(began.elapsed()), answer.status());

    if answer.status() == StatusCode::SWITCHING_PROTOCOLS {
        return tunnel::open(exchange, answer, lease)
            .ok_or(SendFailure { fault: Fault::Garbled, reason: "it switched protocols unasked".into() });
    }
    if exchange.flow.is_subrequest
        || !exchange.rules.response_headers.is_empty()
        || !exchange.rules.error_pages.is_empty()
        || exchange.logs_response_headers()
    {
        exchange.upstream_headers = Some(answer.headers().clone().into());
    }
    Ok(answer.map(|body| Content::Backend(Download::new(body, lease, pools, timeouts.read))))
}

fn timeouts(exchange: &Exchange, lease: &Lease) -> (Option<std::time::Duration>, Timeouts) {
    let rules = &exchange.rules;
    let (connect, send, read) = match lease.backend.endpoint.protocol.is_cgi() {
        true => (rules.cgi_connect_timeout, rules.cgi_send_timeout, rules.cgi_read_timeout),
        false => (rules.connect_timeout, rules.send_timeout, rules.read_timeout),
    };
    let [client, send, read] = [rules.client_body_timeout, send, read].map(|limit| limit.unwrap_or(SILENCE_LIMIT));
    (connect, Timeouts { client, send, read })
}

fn after_failure(exchange: &Exchange, attempts: &mut Attempts, fault: Fault) -> Stop {
    attempts.deliveries += u8::from(fault != Fault::NotSent);
    let fault = if fault == Fault::Handshake { Fault::NotSent } else { fault };
    let replayable = !exchange.passes_body() || exchange.upload.can_replay(fault != Fault::NotSent);
    match fault {
        _ if may_retry(fault, &exchange.method(), replayable)
            && attempts.deliveries < MOST_DELIVERIES
            && attempts.tried.len() < MOST_MISSES =>
        {
            Stop::Again
        }
        Fault::NotSent | Fault::Handshake | Fault::Lost | Fault::Garbled => Refusal::BackendBroken.into(),
        Fault::BackendTimeout => Refusal::BackendTimeout.into(),
        Fault::ClientTimeout => Refusal::ClientTimeout.into(),
        Fault::ClientBroke if !exchange.upload.is_too_large() => Refusal::Malformed.into(),
        Fault::ClientBroke | Fault::TooLarge => Refusal::TooLarge.into(),
        Fault::Ours => Refusal::Internal.into(),
    }
}

fn may_retry(fault: Fault, method: &Method, replayable: bool) -> bool {
    replayable && (fault == Fault::NotSent || (fault == Fault::Lost && is_idempotent(method)))
}

/// RFC 9110 section 9.2.2.
fn is_idempotent(method: &Method) -> bool {
    matches!(*method, Method::GET | Method::HEAD | Method::OPTIONS | Method::PUT | Method::DELETE)
}

fn affinity(exchange: &Exchange, upstream: &Upstream) -> Affinity {
    Affinity {
        hash: match &upstream.balance {
            Balance::IpHash => hash_address(super::client_address::to_judge(exchange)),
            Balance::Hash(key) => hash_key(&exchange.expand(key)),
            _ => 0,
        },
        sticky: upstream
            .sticky
            .as_ref()
            .and_then(|name| u64::from_str_radix(str::from_utf8(exchange.cookie(name.as_str())?).ok()?, 16).ok()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_request_is_repeated_only_when_that_can_do_no_harm() {
        for (fault, method, replayable, retried) in [
            (Fault::NotSent, Method::POST, true, true),
            (Fault::NotSent, Method::POST, false, false),
            (Fault::Lost, Method::GET, true, true),
            (Fault::Lost, Method::PUT, true, true),
            (Fault::Lost, Method::PUT, false, false),
            (Fault::Lost, Method::POST, true, false),
            (Fault::Lost, Method::PATCH, true, false),
            (Fault::Garbled, Method::GET, true, false),
            (Fault::BackendTimeout, Method::GET, true, false),
        ] {
            assert_eq!(may_retry(fault, &method, replayable), retried, "{fault:?} {method} {replayable}");
        }
    }
}
