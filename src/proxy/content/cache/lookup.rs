//! Looks a request up, and has it served, wait for another's fetch, or fetch itself.

use std::time::Duration;

use http::Method;
use tokio::time::{Instant, timeout_at};

use super::plan::decide;
use super::request::{CacheRequest, Match};
use super::{answer, background, conditions, fetch, key};
use crate::cache::{Claim, Found, LockRequest, Url, Waited};
use crate::model::{CacheStatus, StaleCase};
use crate::proxy::content::forward::retry::RetryState;
use crate::proxy::early_exit::EarlyExit;
use crate::proxy::exchange::Exchange;
use crate::proxy::exchange::pending_fetch::FetchRole;
use crate::proxy::response::body::content::Reply;

/// While a stale response can be served, an update is left to run until the backend's own timeouts
/// end it.
const UPDATE_AGE: Duration = Duration::from_secs(3600);

/// What is under a request's key, or under that of its variant.
struct Lookup {
    found: Found,
    variant_key: Option<Vec<u8>>,
}

impl Lookup {
    fn of(exchange: &Exchange, request: &CacheRequest, now: Instant) -> Self {
        let cache = &exchange.shared().cache;
        let found = cache.index().lookup(&request.key, now);
        let Found::Varies(headers) = found else {
            return Self {
                found,
                variant_key: None,
            };
        };
        let variant_key = key::of_variant(exchange, &request.key, &headers);
        let found = cache.index().lookup(&variant_key, now);
        Self {
            found,
            variant_key: Some(variant_key),
        }
    }

    fn key<'a>(&'a self, request: &'a CacheRequest) -> &'a [u8] {
        self.variant_key.as_ref().unwrap_or(&request.key)
    }

    fn into_fresh(self, now: Instant) -> Result<Match, Self> {
        match self.found {
            Found::Response(stored) if stored.entry.head.is_fresh(now) => Ok(Match {
                stored,
                variant_key: self.variant_key,
            }),
            _ => Err(self),
        }
    }

    fn stale(&self) -> Option<Match> {
        let Found::Response(stored) = &self.found else {
            return None;
        };
        Some(Match {
            stored: stored.clone(),
            variant_key: self.variant_key.clone(),
        })
    }
}

pub async fn serve(
    exchange: &mut Exchange,
    request: &CacheRequest<'_>,
    retries: &mut RetryState,
) -> Result<Reply, EarlyExit> {
    let kept_role = exchange.pending_fetch.take(&request.key);
    let now = Instant::now();
    match Lookup::of(exchange, request, now).into_fresh(now) {
        Ok(fresh) => answer::stored(exchange, request, &fresh, CacheStatus::Hit).await,
        Err(lookup) => match kept_role {
            Some(role) => {
                Box::pin(go_to_backend(
                    exchange,
                    request,
                    lookup.stale(),
                    role,
                    retries,
                ))
                .await
            }
            None => Box::pin(miss(exchange, request, retries)).await,
        },
    }
}

async fn miss(
    exchange: &mut Exchange,
    request: &CacheRequest<'_>,
    retries: &mut RetryState,
) -> Result<Reply, EarlyExit> {
    let policy = request.policy;
    let give_up_at = Instant::now() + policy.lock_timeout();
    // A fetch that has left nothing fresh behind is not waited for again, or the requests would go
    // one by one.
    let mut answered_key = None;
    loop {
        let now = Instant::now();
        let lookup = match Lookup::of(exchange, request, now).into_fresh(now) {
            Ok(fresh) => return answer::stored(exchange, request, &fresh, CacheStatus::Hit).await,
            Err(lookup) => lookup,
        };
        let stale = lookup.stale();
        if !may_store(exchange, request) {
            return go_to_backend(exchange, request, stale, FetchRole::Pass, retries).await;
        }
        let fallback = stale
            .as_ref()
            .filter(|stale| stale.may_serve_stale(StaleCase::Updating, policy));
        let lock_age = match fallback {
            Some(_) => UPDATE_AGE,
            None if policy.locks() && answered_key.as_deref() != Some(lookup.key(request)) => {
                policy.lock_age()
            }
            None => Duration::ZERO,
        };
        let role = match (
            claim(
                exchange,
                request,
                lookup.key(request),
                Some(&lookup.found),
                lock_age,
            ),
            fallback,
        ) {
            (Claim::Outdated, _) => continue,
            (Claim::BelowMinUses, _) => FetchRole::Pass,
            (Claim::Granted(lock), Some(stale))
                if let Some(permit) = background::permit(exchange, request) =>
            {
                background::update(exchange, request, lookup.stale(), lock, permit);
                return answer::stored(exchange, request, stale, CacheStatus::Stale).await;
            }
            (Claim::Granted(lock), _) => FetchRole::Store(lock),
            (Claim::Busy(_), Some(stale)) => {
                return answer::stored(exchange, request, stale, CacheStatus::Updating).await;
            }
            (Claim::Busy(_), None) if now >= give_up_at => FetchRole::Pass,
            (Claim::Busy(other), None) => {
                let until = give_up_at.min(other.began + lock_age);
                match timeout_at(until, other.outcome(policy.body_wait())).await {
                    Ok(Waited::Slow) => FetchRole::Pass,
                    Ok(Waited::Answered) => {
                        answered_key = Some(lookup.key(request).to_vec());
                        continue;
                    }
                    Ok(Waited::Abandoned) | Err(_) => continue,
                }
            }
        };
        return go_to_backend(exchange, request, stale, role, retries).await;
    }
}

/// For a request that `proxy_cache_bypass` sends to the backend.
pub async fn refresh(
    exchange: &mut Exchange,
    request: &CacheRequest<'_>,
    retries: &mut RetryState,
) -> Result<Reply, EarlyExit> {
    exchange.routing.set_cache_status(CacheStatus::Bypass);
    let role = exchange
        .pending_fetch
        .take(&request.key)
        .unwrap_or_else(|| {
            let lookup = Lookup::of(exchange, request, Instant::now());
            match may_store(exchange, request)
                .then(|| claim(exchange, request, lookup.key(request), None, Duration::ZERO))
            {
                Some(Claim::Granted(mut lock)) => {
                    lock.is_request_specific = true;
                    FetchRole::Store(lock)
                }
                _ => FetchRole::Pass,
            }
        });
    fetch::run(exchange, request, None, role, retries).await
}

async fn go_to_backend(
    exchange: &mut Exchange,
    request: &CacheRequest<'_>,
    stale: Option<Match>,
    role: FetchRole,
    retries: &mut RetryState,
) -> Result<Reply, EarlyExit> {
    exchange.routing.set_cache_status(if stale.is_some() {
        CacheStatus::Expired
    } else {
        CacheStatus::Miss
    });
    fetch::run(exchange, request, stale.as_ref(), role, retries).await
}

/// Whether the whole response is to be fetched for this request.
fn may_store(exchange: &Exchange, request: &CacheRequest) -> bool {
    let is_left_as_head =
        exchange.method() == Method::HEAD && request.policy.convert_head == Some(false);
    let offsets = conditions::range_offset(exchange).zip(request.policy.max_range_offset());
    let is_far_in = offsets.is_some_and(|(offset, limit)| offset >= limit);
    !is_left_as_head && !is_far_in && !decide::is_unbuffered(exchange.rules(), request)
}

fn claim(
    exchange: &Exchange,
    request: &CacheRequest,
    key: &[u8],
    seen: Option<&Found>,
    lock_age: Duration,
) -> Claim {
    let url = Url::new(exchange.host(), exchange.request.target());
    let min_uses = request.policy.min_uses.unwrap_or(1);
    exchange.shared().cache.claim(
        key,
        LockRequest {
            zone: &request.zone,
            url,
            seen,
            min_uses,
            lock_age,
        },
    )
}
