//! Asks the backend on the cache's behalf, and decides what becomes of its answer.

use std::sync::Arc;
use std::time::SystemTime;

use bytes::Bytes;
use http::header::{
    AGE, CONTENT_ENCODING, CONTENT_LENGTH, CONTENT_TYPE, ETAG, IF_MODIFIED_SINCE, IF_NONE_MATCH,
    IF_RANGE, LAST_MODIFIED, RANGE, SET_COOKIE,
};
use http::{Extensions, HeaderMap, HeaderValue, Method, StatusCode};
use tokio::time::Instant;

use super::fill::{self, PendingEntry};
use super::key::{self, Variation};
use super::plan::decide;
use super::request::{CacheRequest, Match};
use super::{answer, conditions};
use crate::cache::{Entry, FillLock, Freshness, Head, Stored, Variant};
use crate::model::{CacheStatus, ControlHeader, StaleCase};
use crate::proxy::content::forward::retry::RetryState;
use crate::proxy::early_exit::EarlyExit;
use crate::proxy::exchange::Exchange;
use crate::proxy::exchange::pending_fetch::FetchRole;
use crate::proxy::refusal::Refusal;
use crate::proxy::response::body::content::Reply;
use crate::proxy::syntax::fields::{is_hop_by_hop, named_by_connection};

/// These have no end.
const STREAM_TYPES: [&str; 3] = [
    "text/event-stream",
    "multipart/x-mixed-replace",
    "application/grpc",
];
/// Of a response that turns out not to be stored, this much is read past to get to a client's
/// range.
const MAX_SKIPPED: u64 = 1 << 20;

pub async fn run(
    exchange: &mut Exchange,
    request: &CacheRequest<'_>,
    stale: Option<&Match>,
    mut role: FetchRole,
    retries: &mut RetryState,
) -> Result<Reply, EarlyExit> {
    if let FetchRole::Store(lock) = &mut role {
        // Before there is a response, a condition can hold only because of the request.
        lock.is_request_specific |= decide::any_holds(exchange, &request.policy.no_cache);
    }
    let is_whole = matches!(&role, FetchRole::Store(lock) if !lock.is_hit_for_miss);
    let validated =
        stale.filter(|stale| is_whole && request.policy.revalidates() && has_validator(stale));
    let earlier_attempts = exchange.upstream.attempts().len();
    let outcome = if is_whole {
        let whole = WholeRequest::begin(exchange, validated);
        request.to.attempt(whole.exchange, retries).await
    } else {
        request.to.attempt(exchange, retries).await
    };

    let has_tried = exchange.upstream.attempts().len() > earlier_attempts;
    let case = stale_case(&outcome, has_tried);
    let fallback =
        stale.filter(|stale| case.is_some_and(|case| stale.may_serve_stale(case, request.policy)));
    if matches!(outcome, Err(EarlyExit::Restart)) && fallback.is_none() {
        exchange.pending_fetch.keep(&request.key, role);
        return outcome;
    }
    if let FetchRole::Store(lock) = &role {
        lock.note_answer(
            outcome
                .as_ref()
                .is_ok_and(|reply| may_be_broadcast(reply.headers())),
        );
    }
    if let Some(stale) = fallback {
        discard(outcome);
        return answer::stored(exchange, request, stale, CacheStatus::Stale).await;
    }
    let FetchRole::Store(lock) = role else {
        return outcome;
    };
    let (reply, pass_on): (_, fn(Reply) -> _) = match outcome {
        Ok(reply) => (reply, Ok),
        Err(EarlyExit::Status(reply)) => (*reply, |reply| Err(EarlyExit::Status(reply.into()))),
        Err(EarlyExit::Redirect(redirect)) => {
            note_unstorable(exchange, request, stale, &lock, Unstorable::Response);
            return Err(EarlyExit::Redirect(redirect));
        }
        Err(exit) => return Err(exit),
    };
    match validated.filter(|_| reply.status() == StatusCode::NOT_MODIFIED) {
        Some(stale) => renew(exchange, request, stale, lock).await,
        None => pass_on(store_response(exchange, request, stale, lock, reply)?),
    }
}

/// While it lasts, the request asks for the whole response, whatever part of it the client wants.
struct WholeRequest<'a> {
    exchange: &'a mut Exchange,
    method: Method,
    headers: HeaderMap,
}

impl<'a> WholeRequest<'a> {
    fn begin(exchange: &'a mut Exchange, validated: Option<&Match>) -> Self {
        let kept = exchange.head().headers.iter();
        let kept = kept.filter(|(name, _)| {
            ![IF_NONE_MATCH, IF_MODIFIED_SINCE, RANGE, IF_RANGE].contains(name)
        });
        let mut headers: HeaderMap = kept
            .map(|(name, value)| (name.clone(), value.clone()))
            .collect();
        for (validator, condition) in [(ETAG, IF_NONE_MATCH), (LAST_MODIFIED, IF_MODIFIED_SINCE)] {
            let value = validated.and_then(|stale| stale.stored.entry.head.headers.get(validator));
            headers.extend(value.map(|value| (condition, value.clone())));
        }
        let mut method = match exchange.method() {
            Method::HEAD => Method::GET,
            _ => exchange.head().method.clone(),
        };
        exchange.request.swap(&mut method, &mut headers);
        Self {
            exchange,
            method,
            headers,
        }
    }
}

impl Drop for WholeRequest<'_> {
    fn drop(&mut self) {
        self.exchange
            .request
            .swap(&mut self.method, &mut self.headers);
    }
}

fn has_validator(stale: &Match) -> bool {
    let head = &stale.stored.entry.head;
    head.status == StatusCode::OK
        && [ETAG, LAST_MODIFIED]
            .iter()
            .any(|name| head.headers.contains_key(name))
}

/// The case of `proxy_cache_use_stale` that an attempt's outcome would come under.
fn stale_case(outcome: &Result<Reply, EarlyExit>, has_tried: bool) -> Option<StaleCase> {
    match outcome {
        Ok(reply) => Some(StaleCase::Status(reply.status())),
        Err(EarlyExit::Status(reply)) => Some(StaleCase::Status(reply.status())),
        Err(EarlyExit::Refuse(Refusal::BackendBroken | Refusal::Unavailable)) => {
            Some(StaleCase::Error)
        }
        Err(EarlyExit::Refuse(Refusal::BackendTimeout)) => Some(StaleCase::Timeout),
        // It is about to be held until a container is up. With a stale response at hand, nobody
        // need wait for that.
        Err(EarlyExit::Restart) if !has_tried => Some(StaleCase::Error),
        Err(_) => None,
    }
}

fn discard(outcome: Result<Reply, EarlyExit>) {
    match outcome {
        Ok(reply) => reply.into_body().discard(),
        Err(EarlyExit::Status(reply)) => reply.into_body().discard(),
        Err(_) => {}
    }
}

/// Why a response is not stored.
#[derive(Clone, Copy, PartialEq)]
enum Unstorable {
    /// The backend is failing, or has answered only this request's range or conditions.
    ThisTime,
    Response,
}

/// Stores a response if it may be, and gives the part of it that the client has asked for.
fn store_response(
    exchange: &mut Exchange,
    request: &CacheRequest,
    stale: Option<&Match>,
    lock: FillLock,
    reply: Reply,
) -> Result<Reply, EarlyExit> {
    if matches!(reply.status().as_u16(), 401 | 403 | 404 | 410) && !lock.is_request_specific {
        let mut index = exchange.shared().cache.index();
        index.withdraw_variants(&lock, &request.key);
    }
    let is_as_sent = lock.is_hit_for_miss;
    let sent = exchange.upstream.headers().cloned().unwrap_or_default();
    let verdict = if is_as_sent && exchange.method() == Method::HEAD {
        Err(Unstorable::ThisTime)
    } else {
        admit(
            exchange,
            request,
            reply.status(),
            end_to_end(&sent),
            reply.extensions(),
        )
    };
    let reply = match verdict {
        Ok((head, variant)) => {
            let cache = exchange.shared().cache.clone();
            let outdated = stale.filter(|_| !is_transient(head.status));
            let outdated = outdated.map(|stale| {
                (
                    stale.key(request).to_vec(),
                    Arc::downgrade(&stale.stored.entry),
                )
            });
            let pending = PendingEntry {
                cache,
                zone: request.zone.clone(),
                lock,
                key: request.key.clone(),
                variant,
                head,
                outdated,
            };
            let slots = exchange.usage.share_slots();
            reply.map(|content| fill::start(content, pending, slots))
        }
        Err(why) => {
            note_unstorable(exchange, request, stale, &lock, why);
            let is_far_in =
                conditions::range_offset(exchange).is_some_and(|offset| offset > MAX_SKIPPED);
            if is_far_in && !is_as_sent && reply.status() == StatusCode::OK {
                exchange.pending_fetch.keep(&request.key, FetchRole::Pass);
                return Err(EarlyExit::Restart);
            }
            reply
        }
    };
    if is_as_sent {
        Ok(reply)
    } else {
        answer::fetched(exchange, reply)
    }
}

fn admit(
    exchange: &Exchange,
    request: &CacheRequest,
    status: StatusCode,
    headers: HeaderMap,
    extensions: &Extensions,
) -> Result<(Head, Option<Variant>), Unstorable> {
    let policy = request.policy;
    let unstorable = if is_transient(status) {
        Unstorable::ThisTime
    } else {
        Unstorable::Response
    };
    let is_forbidden = decide::any_holds(exchange, &policy.no_cache);
    if exchange.evaluation.has_failed() {
        return Err(Unstorable::ThisTime);
    }
    if is_forbidden {
        return Err(unstorable);
    }
    let freshness = Freshness::of(status, &headers, policy, SystemTime::now()).ok_or(unstorable)?;
    let max_length = exchange.shared().cache.max_length(&request.zone);
    if is_stream(&headers, request)
        || conditions::stated_length(&headers).is_some_and(|length| length > max_length)
    {
        return Err(unstorable);
    }
    let variant = match key::variation(exchange, &request.key, &headers, policy) {
        Variation::None => None,
        Variation::By(variant) => Some(variant),
        Variation::Unknown => return Err(unstorable),
    };
    let extensions = extensions.clone();
    Ok((
        Head {
            status,
            headers: headers.into(),
            extensions,
            freshness,
            received: Instant::now(),
        },
        variant,
    ))
}

/// Whether a status tells of the backend's failure or of this one request, and not of the resource.
fn is_transient(status: StatusCode) -> bool {
    status.is_server_error()
        || matches!(
            status.as_u16(),
            206 | 304 | 400 | 408 | 412..=416 | 429 | 431
        )
}

fn may_be_broadcast(headers: &HeaderMap) -> bool {
    let is_media = |kind: &HeaderValue| {
        [b"audio/", b"video/"]
            .iter()
            .any(|start| kind.as_bytes().starts_with(*start))
    };
    !headers.contains_key(CONTENT_LENGTH) && headers.get(CONTENT_TYPE).is_some_and(is_media)
}

fn is_stream(headers: &HeaderMap, request: &CacheRequest) -> bool {
    let starts_with = |name: &str, start: &str| {
        let own = headers
            .get(name)
            .and_then(|value| value.as_bytes().get(..start.len()));
        own.is_some_and(|own| own.eq_ignore_ascii_case(start.as_bytes()))
    };
    STREAM_TYPES
        .iter()
        .any(|kind| starts_with(CONTENT_TYPE.as_str(), kind))
        || (starts_with("x-accel-buffering", "no")
            && !request.policy.ignores(ControlHeader::AccelBuffering))
}

/// RFC 9111 section 3.1. The values are copied, or each would keep the connection's whole buffer
/// alive.
fn end_to_end(headers: &HeaderMap) -> HeaderMap {
    let named = named_by_connection(headers);
    let is_chunked = headers.contains_key(http::header::TRANSFER_ENCODING);
    let kept = headers
        .iter()
        .filter(|(name, _)| !is_hop_by_hop(name) && !named.contains(name));
    let kept = kept.filter(|(name, _)| !is_chunked || **name != CONTENT_LENGTH);
    let copy = |value: &HeaderValue| {
        HeaderValue::from_maybe_shared(Bytes::copy_from_slice(value.as_bytes())).ok()
    };
    kept.filter_map(|(name, value)| Some((name.clone(), copy(value)?)))
        .collect()
}

fn note_unstorable(
    exchange: &Exchange,
    request: &CacheRequest,
    stale: Option<&Match>,
    lock: &FillLock,
    why: Unstorable,
) {
    if why == Unstorable::ThisTime || lock.is_request_specific {
        return;
    }
    let mut index = exchange.shared().cache.index();
    index.mark_uncacheable(lock, Instant::now());
    // The page has been deleted or made private, and must not come back when the backend is down.
    if let Some(stale) = stale {
        index.discard(stale.key(request), &stale.stored.entry);
    }
}

/// The backend has answered 304 (RFC 9111 section 4.3.4).
async fn renew(
    exchange: &mut Exchange,
    request: &CacheRequest<'_>,
    stale: &Match,
    lock: FillLock,
) -> Result<Reply, EarlyExit> {
    let earlier = &stale.stored.entry;
    let fresh = end_to_end(&exchange.upstream.headers().cloned().unwrap_or_default());
    let headers = updated(&earlier.head.headers, &fresh);
    let with_head = |head| Stored {
        entry: Arc::new(Entry::new(head, earlier.length, earlier.file.clone())),
        in_memory: stale.stored.in_memory.clone(),
    };
    let stored = match admit(
        exchange,
        request,
        earlier.head.status,
        headers.clone(),
        &earlier.head.extensions,
    ) {
        Ok((head, variant)) => {
            let stored = with_head(head);
            exchange.shared().cache.index().store(
                &lock,
                &request.key,
                variant,
                stored.clone(),
                Instant::now(),
            );
            stored
        }
        Err(why) => {
            note_unstorable(exchange, request, Some(stale), &lock, why);
            let extensions = earlier.head.extensions.clone();
            with_head(Head {
                headers: headers.into(),
                extensions,
                received: Instant::now(),
                ..earlier.head
            })
        }
    };
    drop(lock);
    let renewed = Match {
        stored,
        variant_key: stale.variant_key.clone(),
    };
    answer::stored(exchange, request, &renewed, CacheStatus::Revalidated).await
}

/// RFC 9111 section 3.2. What describes the stored bytes stays, and what described the earlier
/// exchange goes.
fn updated(stored: &HeaderMap, fresh: &HeaderMap) -> HeaderMap {
    let mut fresh = fresh.clone();
    for name in [CONTENT_LENGTH, CONTENT_ENCODING, CONTENT_TYPE] {
        fresh.remove(name);
    }
    let mut headers = stored.clone();
    headers.remove(AGE);
    headers.remove(SET_COOKIE);
    headers.extend(fresh);
    headers
}
