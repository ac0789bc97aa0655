//! Updates a stale response in a task of its own, while the client that has asked gets the stale
//! one.

use tokio::sync::OwnedSemaphorePermit;

use super::fetch;
use super::request::{CacheRequest, Destination, Match};
use crate::cache::FillLock;
use crate::model::CacheStatus;
use crate::proxy::content::forward::retry::RetryState;
use crate::proxy::early_exit::EarlyExit;
use crate::proxy::exchange::Exchange;
use crate::proxy::exchange::pending_fetch::FetchRole;

/// `None` where the client's own request has to do the update. A body, a login and an authorizer's
/// consent stay with that.
pub fn permit(exchange: &Exchange, request: &CacheRequest) -> Option<OwnedSemaphorePermit> {
    let is_possible = request.policy.updates_in_background()
        && exchange.upload().is_empty()
        && exchange.authorization.grants().is_empty()
        && exchange.authorization.login().is_none();
    is_possible.then(|| exchange.shared().cache.permit_background_fill())?
}

pub fn update(
    exchange: &mut Exchange,
    request: &CacheRequest,
    stale: Option<Match>,
    mut lock: FillLock,
    permit: OwnedSemaphorePermit,
) {
    // No client's range or conditions are at stake.
    lock.is_hit_for_miss = false;
    let mut exchange = exchange.copy_for_background();
    exchange.routing.set_cache_status(CacheStatus::Expired);
    let path = request.to.path.clone();
    let target = request.to.target.clone();
    let upstream = request.to.upstream.clone();
    let zone = request.zone.clone();
    let key = request.key.clone();
    tokio::task::spawn_local(async move {
        let _permit = permit;
        let rules = exchange.rules().clone();
        let to = Destination {
            path: &path,
            target: &target,
            upstream: &upstream,
        };
        let Some(policy) = rules.cache.policy(to.protocol()) else {
            return;
        };
        let request = CacheRequest {
            to,
            policy,
            zone,
            key,
        };
        let mut retries = RetryState::default();
        let mut next_role = Some(FetchRole::Store(lock));
        while let Some(role @ FetchRole::Store(_)) = next_role {
            let outcome =
                fetch::run(&mut exchange, &request, stale.as_ref(), role, &mut retries).await;
            next_role = exchange
                .pending_fetch
                .take(&request.key)
                .filter(|_| matches!(outcome, Err(EarlyExit::Restart)));
        }
    });
}
