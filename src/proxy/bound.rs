//! NTLM and Negotiate log a connection in, and not a request. A backend connection that has carried either
//! belongs to that client's connection from then on, or the next visitor would be taken for the same user.

use std::rc::Rc;

use http::HeaderMap;
use http::header::AUTHORIZATION;
use tokio::task::spawn_local;
use tokio_util::task::AbortOnDropHandle;

use super::exchange::Exchange;
use crate::upstream::Pools;

/// The backend connections of one client's connection. They close with it.
pub struct BoundPools {
    pools: Rc<Pools>,
    _sweeper: AbortOnDropHandle<()>,
}

/// The client's own pools, if this request or an earlier one on its connection has called for them.
pub fn pools(exchange: &Exchange) -> Option<&Rc<Pools>> {
    let bound = &exchange.connection.bound_pools;
    if bound.get().is_none() && !logs_connection_in(&exchange.head.headers) {
        return None;
    }
    let bound = bound.get_or_init(|| {
        let pools = Rc::new(Pools::bound());
        let swept = pools.clone();
        let changes = exchange.context().shared.waiting_room.changes();
        let sweeper = spawn_local(async move { swept.sweep_regularly(changes).await });
        BoundPools { pools, _sweeper: AbortOnDropHandle::new(sweeper) }
    });
    Some(&bound.pools)
}

fn logs_connection_in(headers: &HeaderMap) -> bool {
    headers.get(AUTHORIZATION).is_some_and(|value| {
        let scheme = value.as_bytes().trim_ascii().split(u8::is_ascii_whitespace).next().unwrap_or_default();
        ["ntlm", "negotiate", "kerberos"].iter().any(|known| scheme.eq_ignore_ascii_case(known.as_bytes()))
    })
}
