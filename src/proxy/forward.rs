//! One attempt to have a backend answer: choose or wait, connect, send, and judge a failure.

use http::header::{CONTENT_LENGTH, SET_COOKIE, TRANSFER_ENCODING};
use http::{HeaderValue, Method, StatusCode};
use tokio::time::Instant;

use super::body::Content;
use super::exchange::{Exchange, Try};
use super::pages::Refusal;
use super::{Reply, Stop, request, response, tunnel};
use crate::model::{Balance, Forward, PathRule};
use crate::upstream::{
    Affinity, Choice, Download, Fault, Lease, Link, Place, SendFailure, Upstream, hash_address, hash_key, spool,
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
    if lease.backend.endpoint.protocol.is_cgi() && !exchange.upload.is_empty() && !has_length {
        let (upload, length) = Box::pin(spool(&exchange.upload)).await?;
        exchange.upload = upload;
        exchange.head.headers.remove(TRANSFER_ENCODING);
        exchange.head.headers.insert(CONTENT_LENGTH, length.into());
    }
    let repeatable = is_idempotent(&exchange.head.method) && exchange.upload.is_empty();
    let mut link = match pools.take(&lease.backend, repeatable) {
        Some(link) => link,
        // Boxed: most requests need no new connection, and should not carry the space for one.
        None => Box::pin(Link::connect(&lease.backend)).await?,
    };
    if !lease.is_valid() {
        return Err(not_sent("it left while the connection was being made".into()));
    }
    exchange.tries[index].connected_after = Some(began.elapsed());

    let request = request::for_backend(exchange, path, target, &lease)
        .ok_or(SendFailure { fault: Fault::ClientBroke, reason: "its target or headers cannot be passed on".into() })?;
    let mut answer = link.send(request, &exchange.upload, repeatable).await.inspect_err(|failure| {
        if failure.fault == Fault::BackendTimeout {
            exchange.tries[index].status = StatusCode::GATEWAY_TIMEOUT;
        }
    })?;
    (exchange.tries[index].answered_after, exchange.tries[index].status) = (Some(began.elapsed()), answer.status());

    if answer.status() == StatusCode::SWITCHING_PROTOCOLS {
        return tunnel::open(exchange, answer, lease)
            .ok_or(SendFailure { fault: Fault::Garbled, reason: "it switched protocols unasked".into() });
    }
    let mut headers = std::mem::take(answer.headers_mut());
    let mut reply = answer.map(|body| Content::Backend(Download::new(&headers, body, link, lease, pools)));
    response::make_public(exchange, path, target, &mut headers);
    *reply.headers_mut() = headers;
    Ok(reply)
}

fn after_failure(exchange: &Exchange, attempts: &mut Attempts, fault: Fault) -> Stop {
    attempts.deliveries += u8::from(fault != Fault::NotSent);
    let fault = if fault == Fault::Handshake { Fault::NotSent } else { fault };
    let replayable = exchange.upload.can_replay(fault != Fault::NotSent);
    match fault {
        _ if may_retry(fault, &exchange.head.method, replayable)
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
    let connection = &exchange.connection;
    Affinity {
        hash: match &upstream.balance {
            Balance::IpHash => hash_address(connection.proxied.map_or(connection.peer, |ends| ends.source).ip()),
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
