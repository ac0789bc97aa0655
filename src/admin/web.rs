//! `GANGPLANK_ADMIN`: the status page, its JSON, metrics and health checks. It is read-only.

use std::convert::Infallible;
use std::net::{Ipv4Addr, SocketAddr};
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http::header::{ALLOW, CONTENT_TYPE, HOST, WWW_AUTHENTICATE};
use http::uri::Authority;
use http::{HeaderMap, HeaderValue, Method, Request, Response, StatusCode};
use http_body_util::Full;
use hyper::body::Incoming;
use hyper_util::rt::TokioIo;
use tokio::net::TcpListener;
use tokio::sync::Semaphore;

use crate::model::{Diagnostic, HostName};
use crate::proxy::{PasswordChecker, basic_credentials};
use crate::status::{Status, View, metrics_text, readiness};

const MAX_CONNECTIONS: usize = 64;
/// A connection carries one request, and must be done in this time.
const REQUEST_TIMEOUT: Duration = Duration::from_secs(10);
const TEXT: &str = "text/plain; charset=utf-8";
const FIXED_HEADERS: [(&str, &str); 3] = [
    ("cache-control", "no-store"),
    ("x-content-type-options", "nosniff"),
    (
        "content-security-policy",
        "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src \
         data:; frame-ancestors 'none'",
    ),
];

type Page = Response<Full<Bytes>>;

pub struct Web {
    listener: TcpListener,
}

impl Web {
    pub async fn bind(address: SocketAddr) -> Result<Self, Diagnostic> {
        let listener = TcpListener::bind(address).await.map_err(|error| {
            Diagnostic::error(
                "proxy",
                format!("cannot listen on GANGPLANK_ADMIN={address} ({error})"),
                "choose a free port",
            )
        })?;
        Ok(Self { listener })
    }

    pub async fn serve(&self, view: Rc<View>) {
        let slots = Arc::new(Semaphore::new(MAX_CONNECTIONS));
        let passwords = Rc::new(PasswordChecker::new(Arc::default()));
        while let Ok(slot) = slots.clone().acquire_owned().await {
            let Ok((stream, _)) = self.listener.accept().await else {
                tokio::time::sleep(Duration::from_millis(100)).await;
                continue;
            };
            let view = view.clone();
            let passwords = passwords.clone();
            tokio::task::spawn_local(async move {
                let service = hyper::service::service_fn(|request| async {
                    Ok::<_, Infallible>(answer(&view, &passwords, request).await)
                });
                let mut server = hyper::server::conn::http1::Builder::new();
                let connection = server
                    .keep_alive(false)
                    .serve_connection(TokioIo::new(stream), service);
                let _ = tokio::time::timeout(REQUEST_TIMEOUT, connection).await;
                drop(slot);
            });
        }
    }
}

async fn answer(view: &View, passwords: &PasswordChecker, request: Request<Incoming>) -> Page {
    if ![Method::GET, Method::HEAD].contains(request.method()) {
        let mut refusal = page(
            StatusCode::METHOD_NOT_ALLOWED,
            TEXT,
            "This address is read-only.\n",
        );
        refusal
            .headers_mut()
            .insert(ALLOW, HeaderValue::from_static("GET, HEAD"));
        return refusal;
    }
    let ok = |kind, body: &'static str| page(StatusCode::OK, kind, body);
    match request.uri().path() {
        "/healthz" => return ok(TEXT, "alive\n"),
        "/readyz" => {
            let not_yet = |why| page(StatusCode::SERVICE_UNAVAILABLE, TEXT, format!("{why}\n"));
            return readiness(view).map_or_else(not_yet, |()| ok(TEXT, "ready\n"));
        }
        _ => {}
    }
    if let Some(refusal) = refuse(view, passwords, request.headers()).await {
        return refusal;
    }
    match request.uri().path() {
        "/" => ok("text/html; charset=utf-8", include_str!("page/index.html")),
        "/page.css" => ok("text/css; charset=utf-8", include_str!("page/page.css")),
        "/page.js" => ok(
            "text/javascript; charset=utf-8",
            include_str!("page/page.js"),
        ),
        "/api/status" => page(
            StatusCode::OK,
            "application/json",
            serde_json::to_vec(&Status::of(view).await).unwrap_or_default(),
        ),
        "/metrics" => page(
            StatusCode::OK,
            "text/plain; version=0.0.4; charset=utf-8",
            metrics_text(view),
        ),
        _ => page(
            StatusCode::NOT_FOUND,
            TEXT,
            "There are /, /api/status, /metrics, /healthz and /readyz.\n",
        ),
    }
}

/// A web page can point its own name at loopback and read what answers there. It cannot do so under
/// an address or `localhost`, and a browser gives it no other site's password.
async fn refuse(view: &View, passwords: &PasswordChecker, headers: &HeaderMap) -> Option<Page> {
    let Some(users) = &view.config.admin_users else {
        let host = headers
            .get(HOST)
            .and_then(|host| Authority::try_from(host.as_bytes()).ok());
        let host = host.and_then(|host| HostName::new(host.host()).ok());
        let advice =
            "Open this page as localhost or by its address, or set GANGPLANK_ADMIN_AUTH.\n";
        return (!host.is_some_and(|host| host.ip().is_some() || host.as_str() == "localhost"))
            .then(|| page(StatusCode::MISDIRECTED_REQUEST, TEXT, advice));
    };
    if let Some((user, password)) = basic_credentials(headers)
        && passwords
            .check(users, &user, password, None, Ipv4Addr::LOCALHOST.into())
            .await
    {
        return None;
    }
    let mut refusal = page(
        StatusCode::UNAUTHORIZED,
        TEXT,
        "Give a user and password from GANGPLANK_ADMIN_AUTH.\n",
    );
    refusal.headers_mut().insert(
        WWW_AUTHENTICATE,
        HeaderValue::from_static("Basic realm=\"Gangplank\""),
    );
    Some(refusal)
}

fn page(status: StatusCode, kind: &'static str, body: impl Into<Bytes>) -> Page {
    let mut page = Response::new(Full::new(body.into()));
    *page.status_mut() = status;
    page.headers_mut()
        .insert(CONTENT_TYPE, HeaderValue::from_static(kind));
    for (name, value) in FIXED_HEADERS {
        page.headers_mut()
            .insert(name, HeaderValue::from_static(value));
    }
    page
}
