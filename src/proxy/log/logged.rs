//! Counts a request and writes its line in the access log, however it ends.

use std::ops::{Deref, DerefMut};
use std::rc::Rc;

use http::Request;

use super::access_log;
use crate::proxy::connection::Connection;
use crate::proxy::exchange::Exchange;
use crate::upstream::Upload;

/// The exchange of a real client. Dropping it records the request.
pub struct LoggedExchange(Box<Exchange>);

impl LoggedExchange {
    pub fn begin(connection: Rc<Connection>, request: Request<Upload>) -> Self {
        Self(Exchange::begin(connection, request))
    }
}

impl Drop for LoggedExchange {
    fn drop(&mut self) {
        let exchange = &*self.0;
        let retries = exchange.upstream.attempts().len().saturating_sub(1);
        exchange.context().meters.record(
            &exchange.shared().metrics,
            exchange.site(),
            exchange.response.status(),
            exchange.request.began().elapsed(),
            retries,
        );
        access_log::record(exchange);
    }
}

impl Deref for LoggedExchange {
    type Target = Exchange;

    fn deref(&self) -> &Exchange {
        &self.0
    }
}

impl DerefMut for LoggedExchange {
    fn deref_mut(&mut self) -> &mut Exchange {
        &mut self.0
    }
}
