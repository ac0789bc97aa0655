//! One HTTP/1 connection: each request in turn, and whether another may follow it.

use std::cell::{Cell, RefCell};
use std::future::poll_fn;
use std::io::Cursor;
use std::pin::{Pin, pin};
use std::rc::Rc;
use std::task::{Context, Poll};

use http::{Request, Response};
use tokio::io::AsyncReadExt;
use tokio::time::{Sleep, sleep, timeout};

use super::client::{Client, Head, UnreadBody};
use super::head::{self, ResponseOptions};
use super::response::ResponseWriter;
use crate::proxy::{self, Connection, ResponseBody, Tunnel};
use crate::server::http::watchdog::{ResponseEnd, supervise};
use crate::server::socket::{LINGER_TIMEOUT, MAX_LINGER_TIME, Stream};
use crate::server::worker::{HANDOVER_GRACE, Worker};
use crate::upstream::Upload;

/// `client_header_timeout`. A head that arrives in one piece never starts it.
enum HeadTimer {
    NotStarted,
    Unlimited,
    Running(Pin<Box<Sleep>>),
}

impl HeadTimer {
    fn poll(&mut self, connection: &Connection, cx: &mut Context<'_>) -> Poll<()> {
        if matches!(self, Self::NotStarted) {
            *self = match connection.head_timeout() {
                Some(limit) => Self::Running(Box::pin(sleep(limit))),
                None => Self::Unlimited,
            };
        }
        match self {
            Self::Running(timer) => timer.as_mut().poll(cx),
            Self::NotStarted | Self::Unlimited => Poll::Pending,
        }
    }
}

/// HTTP/1 cannot announce a close but in a response. While the ports are handed over, an idle
/// client therefore gets time for one more request, which a close would race with.
#[derive(Default)]
struct LastRequestTimer(Option<Pin<Box<Sleep>>>);

impl LastRequestTimer {
    fn poll(&mut self, worker: &Worker, cx: &mut Context<'_>) -> Poll<()> {
        if !worker.is_handing_over() {
            return Poll::Ready(());
        }
        let timer = self
            .0
            .get_or_insert_with(|| Box::pin(sleep(HANDOVER_GRACE)));
        timer.as_mut().poll(cx)
    }
}

enum Next {
    Request,
    Close,
    Tunnel(Box<Tunnel>),
}

pub async fn serve<S: Stream>(worker: &Worker, stream: S, connection: &Rc<Connection>) {
    let client = Rc::new(RefCell::new(Client::new(stream, connection.max_head())));
    let is_closing = Cell::new(false);
    let last = {
        let serving = pin!(serve_requests(worker, &client, connection, &is_closing));
        supervise(
            worker,
            connection,
            serving,
            &is_closing,
            ResponseEnd::Written,
        )
        .await
    };
    client.borrow_mut().abort_body();
    if let Some(Next::Tunnel(tunnel)) = last
        && let Some(client) = Rc::into_inner(client)
    {
        Box::pin(run_tunnel(worker, client.into_inner(), tunnel)).await;
    }
}

async fn run_tunnel<S: Stream>(worker: &Worker, client: Client<S>, tunnel: Box<Tunnel>) {
    let (stream, unread) = client.into_parts();
    let unread = Cursor::new(Vec::from(unread));
    let (reader, writer) = tokio::io::split(stream);
    tokio::select! {
        biased;
        () = tunnel.run(tokio::io::join(unread.chain(reader), writer)) => {}
        () = worker.handover_grace_ended() => {}
    }
}

async fn serve_requests<S: Stream>(
    worker: &Worker,
    client: &Rc<RefCell<Client<S>>>,
    connection: &Rc<Connection>,
    is_closing: &Cell<bool>,
) -> Next {
    loop {
        let mut timer = HeadTimer::NotStarted;
        let mut last_request = LastRequestTimer::default();
        let head = poll_fn(|cx| {
            let mut client = client.borrow_mut();
            match client.poll_head(cx) {
                Poll::Pending if client.has_begun_a_head() => {
                    timer.poll(connection, cx).map(|()| Head::None)
                }
                Poll::Pending if is_closing.get() => {
                    last_request.poll(worker, cx).map(|()| Head::None)
                }
                other => other,
            }
        });
        // Boxed, so that an idle connection does not keep the memory of a request.
        match Box::pin(serve_request(head.await, client, connection, is_closing)).await {
            Next::Request => {}
            last => return last,
        }
    }
}

async fn serve_request<S: Stream>(
    head: Head,
    client: &Rc<RefCell<Client<S>>>,
    connection: &Rc<Connection>,
    is_closing: &Cell<bool>,
) -> Next {
    let parsed = match head {
        Head::Whole(text) => head::parse(&text),
        Head::TooLong(text) => Err(head::too_long(&text).into()),
        Head::None if is_closing.get() => return close(client).await,
        Head::None => return Next::Close,
    };
    let (response, mut options) = match parsed {
        Ok((head, info)) => {
            let options = info.response;
            let upload = Client::begin_body(client, info)
                .map(Upload::new)
                .unwrap_or_default();
            let response = tokio::select! {
                biased;
                response = proxy::handle(
                    connection.clone(),
                    Request::from_parts(head, upload),
                ) => response,
                () = poll_fn(|cx| client.borrow_mut().poll_closed(cx)) => return Next::Close,
            };
            (response, options)
        }
        Err(unreadable) => (
            proxy::refuse(connection.clone(), *unreadable),
            ResponseOptions::default(),
        ),
    };
    let Ok(response) = response else {
        return Next::Close;
    };
    let unread = client.borrow().unread();
    // A backend that has accepted the request may want the rest of its body.
    let is_accepted = response.status().is_success() && unread != UnreadBody::Undecidable;
    options.keeps_alive &= !is_closing.get()
        && (is_accepted || matches!(unread, UnreadBody::Nothing | UnreadBody::Little));
    match respond(response, options, client).await {
        next if unread == UnreadBody::Nothing => next,
        Next::Request => Box::pin(finish_body(client)).await,
        Next::Close if is_accepted => {
            poll_fn(|cx| client.borrow_mut().poll_reader_gone(cx)).await;
            Next::Close
        }
        last => last,
    }
}

async fn respond<S: Stream>(
    response: Response<ResponseBody>,
    options: ResponseOptions,
    client: &RefCell<Client<S>>,
) -> Next {
    let (head, mut body) = response.into_parts();
    let interim = client.borrow_mut().cancel_interim();
    let mut writer = ResponseWriter::new(interim, &head, &body, options);
    drop(head);
    if poll_fn(|cx| writer.poll(&mut body, client, cx))
        .await
        .is_err()
    {
        return Next::Close;
    }
    if let Some(tunnel) = body.into_tunnel() {
        return Next::Tunnel(tunnel);
    }
    if writer.keeps_alive {
        Next::Request
    } else {
        close(client).await
    }
}

/// For TLS, this is what tells a whole response from one that was cut.
async fn close<S: Stream>(client: &RefCell<Client<S>>) -> Next {
    let _ = timeout(
        LINGER_TIMEOUT,
        poll_fn(|cx| client.borrow_mut().poll_shutdown(cx)),
    )
    .await;
    Next::Close
}

/// Gets past a body that the response has not waited for.
async fn finish_body<S: Stream>(client: &RefCell<Client<S>>) -> Next {
    poll_fn(|cx| client.borrow_mut().poll_reader_gone(cx)).await;
    let discard = async {
        loop {
            let next_frame = poll_fn(|cx| client.borrow_mut().poll_body(cx));
            match timeout(LINGER_TIMEOUT, next_frame).await {
                Ok(Ok(Some(_))) => {}
                Ok(Ok(None)) => return Next::Request,
                _ => return Next::Close,
            }
        }
    };
    timeout(MAX_LINGER_TIME, discard)
        .await
        .unwrap_or(Next::Close)
}
