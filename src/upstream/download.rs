//! A response's body on its way from a backend. When it ends, its connection goes back to the pool.

use std::pin::Pin;
use std::rc::Rc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use http::HeaderMap;
use http_body::{Body, Frame, SizeHint};
use hyper::body::Incoming;
use tokio::time::{Instant, Sleep, sleep};

use super::{BoxError, Lease, Link, Pools, READ_TIMEOUT, pool};

pub struct Download {
    body: Incoming,
    link: Option<Link>,
    idle_limit: Duration,
    lease: Lease,
    pools: Rc<Pools>,
    /// Made when the backend first keeps us waiting, which for a small response it never does.
    silence: Option<Pin<Box<Sleep>>>,
    waiting: bool,
}

impl Download {
    pub fn new(headers: &HeaderMap, body: Incoming, link: Link, lease: Lease, pools: Rc<Pools>) -> Self {
        let idle_limit = pool::idle_limit(headers);
        let link = match link {
            Link::Http1 { .. } => Some(link),
            Link::Http2(_) => {
                pools.put(&lease, link, idle_limit);
                None
            }
        };
        Self { body, link, idle_limit, lease, pools, silence: None, waiting: false }
    }
}

impl Body for Download {
    type Data = Bytes;
    type Error = BoxError;

    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, BoxError>>> {
        if let Poll::Ready(next) = Pin::new(&mut self.body).poll_frame(cx) {
            self.waiting = false;
            return Poll::Ready(next.map(|frame| frame.map_err(Into::into)));
        }
        let was_waiting = std::mem::replace(&mut self.waiting, true);
        let silence = self.silence.get_or_insert_with(|| Box::pin(sleep(READ_TIMEOUT)));
        if !was_waiting {
            silence.as_mut().reset(Instant::now() + READ_TIMEOUT);
        }
        ready!(silence.as_mut().poll(cx));
        Poll::Ready(Some(Err("the backend fell silent in mid-response".into())))
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}

impl Drop for Download {
    fn drop(&mut self) {
        // hyper reports a connection ready only when both directions have ended cleanly.
        if let Some(link) =
            self.link.take().filter(|link| matches!(link, Link::Http1 { sender, .. } if sender.is_ready()))
        {
            self.pools.put(&self.lease, link, self.idle_limit);
        }
    }
}
