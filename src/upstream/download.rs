//! A response's body on its way from a backend. When it ends, its connection goes back to the pool.

use std::pin::Pin;
use std::rc::Rc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use futures_util::StreamExt;
use http::HeaderMap;
use http_body::{Body, Frame, SizeHint};
use hyper::body::Incoming;
use tokio::time::{Instant, Sleep, sleep};

use super::{BoxError, Lease, Link, Pools, cgi, pool};

pub enum BackendBody {
    Http(Incoming),
    Cgi(cgi::Output),
}

pub struct Download {
    body: BackendBody,
    link: Option<Link>,
    idle_limit: Duration,
    lease: Lease,
    pools: Rc<Pools>,
    /// Made when the backend first keeps us waiting, which for a small response it never does.
    silence: Option<Pin<Box<Sleep>>>,
    silence_limit: Duration,
    waiting: bool,
}

impl Download {
    pub fn new(
        headers: &HeaderMap,
        body: BackendBody,
        link: Link,
        lease: Lease,
        pools: Rc<Pools>,
        silence_limit: Duration,
    ) -> Self {
        let idle_limit = pool::idle_limit(headers);
        let link = match link {
            Link::Http1 { .. } => Some(link),
            Link::Cgi(..) => None,
            Link::Http2(_) => {
                pools.put(&lease, link, idle_limit);
                None
            }
        };
        Self { body, link, idle_limit, lease, pools, silence: None, silence_limit, waiting: false }
    }
}

impl Body for Download {
    type Data = Bytes;
    type Error = BoxError;

    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, BoxError>>> {
        let next = match &mut self.body {
            BackendBody::Http(body) => Pin::new(body).poll_frame(cx).map_err(Into::into),
            BackendBody::Cgi(output) => output.poll_next_unpin(cx).map_ok(Frame::data).map_err(Into::into),
        };
        if next.is_ready() {
            self.waiting = false;
            return next;
        }
        let limit = self.silence_limit;
        let was_waiting = std::mem::replace(&mut self.waiting, true);
        let silence = self.silence.get_or_insert_with(|| Box::pin(sleep(limit)));
        if !was_waiting {
            silence.as_mut().reset(Instant::now() + limit);
        }
        ready!(silence.as_mut().poll(cx));
        Poll::Ready(Some(Err("the backend fell silent in mid-response".into())))
    }

    fn is_end_stream(&self) -> bool {
        matches!(&self.body, BackendBody::Http(body) if body.is_end_stream())
    }

    fn size_hint(&self) -> SizeHint {
        if let BackendBody::Http(body) = &self.body { body.size_hint() } else { SizeHint::default() }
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
