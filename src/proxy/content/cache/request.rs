//! A request as the cache sees it.

use std::pin::Pin;
use std::sync::Arc;

use crate::cache::Stored;
use crate::model::{CachePolicy, CacheZone, Forward, PathRule, Protocol, StaleCase, Target};
use crate::proxy::content::forward::attempt;
use crate::proxy::content::forward::retry::RetryState;
use crate::proxy::early_exit::EarlyExit;
use crate::proxy::exchange::Exchange;
use crate::proxy::response::body::content::Reply;
use crate::upstream::Upstream;

/// Where a request goes that the cache does not answer.
#[derive(Clone, Copy)]
pub struct Destination<'a> {
    pub path: &'a PathRule,
    pub target: &'a Forward,
    pub upstream: &'a Arc<Upstream>,
}

impl<'a> Destination<'a> {
    pub fn protocol(self) -> Protocol {
        protocol(self.target, self.upstream)
    }

    /// Boxed: a hit should not carry the space for it.
    pub fn attempt(
        self,
        exchange: &'a mut Exchange,
        retries: &'a mut RetryState,
    ) -> Pin<Box<impl Future<Output = Result<Reply, EarlyExit>> + 'a>> {
        Box::pin(attempt::attempt(
            exchange,
            self.path,
            self.target,
            self.upstream,
            retries,
        ))
    }
}

fn protocol(target: &Forward, upstream: &Upstream) -> Protocol {
    match &target.target {
        Target::External(_, protocol) => *protocol,
        Target::Containers(_) => upstream
            .backends()
            .next()
            .map_or(Protocol::Http, |backend| backend.endpoint.protocol),
    }
}

pub struct CacheRequest<'a> {
    pub to: Destination<'a>,
    pub policy: &'a CachePolicy,
    pub zone: Arc<CacheZone>,
    /// Without the values of the headers that a response varies by.
    pub key: Vec<u8>,
}

/// A stored response that fits a request.
pub struct Match {
    pub stored: Stored,
    /// The key that it is under, where that is not the request's own.
    pub variant_key: Option<Vec<u8>>,
}

impl Match {
    pub fn key<'a>(&'a self, request: &'a CacheRequest) -> &'a [u8] {
        self.variant_key.as_ref().unwrap_or(&request.key)
    }

    pub fn may_serve_stale(&self, case: StaleCase, policy: &CachePolicy) -> bool {
        let head = &self.stored.entry.head;
        !self.stored.entry.is_withdrawn()
            && head
                .freshness
                .may_serve_stale(head.age(tokio::time::Instant::now()), case, policy)
    }
}
