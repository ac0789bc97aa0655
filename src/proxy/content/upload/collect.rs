//! Collects a request's body before a backend is chosen for it.

use std::future::poll_fn;
use std::time::Duration;

use http::StatusCode;
use http::header::{CONTENT_LENGTH, TRAILER};
use tokio::time::{sleep, timeout};

use super::plan::{Length, Payload, Plan, UploadInfo};
use crate::http1::parse_length;
use crate::proxy::exchange::Exchange;
use crate::proxy::log::failure;
use crate::proxy::refusal::Refusal;
use crate::proxy::syntax::fields::media_type;
use crate::spool::SpoolError;
use crate::upstream::{Fault, SILENCE_LIMIT, ServerKind, Upstream};

/// A client is fast if it sends this much within `FAST_TIME`. Until then nothing goes to the disk.
const START: u64 = 256 << 10;
const FAST_TIME: Duration = Duration::from_millis(250);
/// A few bodies at a time may have this much in memory within `FAST_TIME`.
const LARGE_START: u64 = 4 << 20;
/// How long a body without a length may go on before it is taken for one side of a conversation.
const DUPLEX_AFTER: Duration = Duration::from_secs(1);

enum CollectError {
    Client(Refusal),
    NoRoom(SpoolError),
}

/// Afterwards a body that has been collected whole has a `Content-Length`.
pub async fn collect(exchange: &mut Exchange, upstream: &Upstream) -> Result<(), Refusal> {
    let Some(mut info) = describe(exchange, upstream) else {
        return Ok(());
    };
    // After a retry or a wait, what has begun to stream goes on. Only a length may still be
    // missing.
    let lacks_length = info.length == Length::Unknown && info.plan() == Plan::WholeOrRefuse;
    let is_decided = exchange.body.is_buffering_done() && !lacks_length;
    if is_decided || info.plan() == Plan::Stream {
        return Ok(());
    }
    exchange.body.mark_buffering_done();
    match follow_plan(exchange, upstream, &mut info).await {
        Ok(()) => {}
        Err(CollectError::Client(refusal)) => return Err(refusal),
        Err(CollectError::NoRoom(error)) => {
            do_without_room(exchange, upstream, &mut info, &error).await?
        }
    }
    // Only a chunked body can carry trailers.
    let keeps_trailers = exchange.head().headers.contains_key(TRAILER)
        && matches!(info.plan(), Plan::WholeUnlessFast | Plan::WholeUnlessDuplex)
        && !needs_length(exchange, upstream, &mut info).await;
    if exchange.upload().is_received() && !keeps_trailers {
        exchange.request.drop_trailers();
        if info.length == Length::Unknown {
            let length = exchange.upload().received();
            exchange.request.declare_length(length);
        }
    }
    Ok(())
}

/// `None` for a route without backends.
fn describe(exchange: &Exchange, upstream: &Upstream) -> Option<UploadInfo> {
    let protocols = || upstream.backends().map(|backend| backend.endpoint.protocol);
    let protocol = protocols()
        .find(|protocol| protocol.is_cgi())
        .or_else(|| protocols().next())?;
    let is_cgi = protocol.is_cgi();
    let headers = &exchange.head().headers;
    let length = match headers
        .get(CONTENT_LENGTH)
        .and_then(|length| parse_length(length.as_bytes()))
    {
        None => Length::Unknown,
        Some(length) if length <= exchange.shared().disk.body_limit.max(START) => Length::Spoolable,
        Some(_) => Length::TooLarge,
    };
    let (mode, _) = exchange.rules().buffering(protocol);
    Some(UploadInfo {
        mode,
        length,
        payload: Payload::of(&media_type(headers)),
        is_cgi,
        server: upstream.server_kind(),
    })
}

async fn follow_plan(
    exchange: &Exchange,
    upstream: &Upstream,
    info: &mut UploadInfo,
) -> Result<(), CollectError> {
    let plan = info.plan();
    let is_fast = match timeout(FAST_TIME, into_memory(exchange, plan)).await {
        Ok(outcome) => outcome.map(|()| true)?,
        Err(_) => false,
    };
    if exchange.upload().is_received() {
        return Ok(());
    }
    match plan {
        Plan::StartOnly | Plan::WholeUnlessFast if is_fast => Ok(()),
        Plan::StartOnly => into_spool(exchange, START).await,
        Plan::WholeUnlessDuplex => {
            let is_duplex = async {
                sleep(DUPLEX_AFTER - FAST_TIME).await;
                !needs_length(exchange, upstream, info).await
            };
            tokio::select! {
                biased;
                outcome = into_spool(exchange, u64::MAX) => outcome,
                true = is_duplex => Ok(()),
            }
        }
        _ => into_spool(exchange, u64::MAX).await,
    }
}

/// Asked before a body goes out without a length, which such a server's application would take for
/// an empty one.
async fn needs_length(exchange: &Exchange, upstream: &Upstream, info: &mut UploadInfo) -> bool {
    info.server = Box::pin(upstream.find_server_kind(exchange.host())).await;
    info.server == Some(ServerKind::Synchronous)
}

async fn into_memory(exchange: &Exchange, plan: Plan) -> Result<(), CollectError> {
    let lacks = |bytes| !exchange.upload().is_received() && exchange.upload().received() < bytes;
    while lacks(START) {
        receive(exchange).await?;
    }
    if lacks(LARGE_START)
        && !matches!(plan, Plan::StartOnly | Plan::WholeUnlessFast)
        && exchange.upload().reserve_large_buffer()
    {
        while lacks(LARGE_START) {
            receive(exchange).await?;
        }
    }
    Ok(())
}

async fn into_spool(exchange: &Exchange, bytes: u64) -> Result<(), CollectError> {
    let upload = exchange.upload();
    while !upload.is_received() && upload.received() < bytes {
        match poll_fn(|cx| upload.poll_spill(cx)).await {
            // Without a disk, the start is still kept in memory.
            Err(error) if upload.received() >= START => return Err(CollectError::NoRoom(error)),
            _ => receive(exchange).await?,
        }
    }
    Ok(())
}

async fn receive(exchange: &Exchange) -> Result<(), CollectError> {
    let silence = exchange
        .rules()
        .client
        .body_timeout
        .unwrap_or(SILENCE_LIMIT);
    let next = poll_fn(|cx| {
        exchange
            .upload()
            .poll_collect(&exchange.shared().disk, exchange.scope.spool_owner(), cx)
    });
    match timeout(silence, next).await {
        Ok(Ok(())) => Ok(()),
        Ok(Err(Fault::TooLarge)) => Err(CollectError::Client(Refusal::TooLarge)),
        Ok(Err(_)) => Err(CollectError::Client(Refusal::Malformed)),
        Err(_) => Err(CollectError::Client(Refusal::ClientTimeout)),
    }
}

/// The rest streams, unless the application would then lose the body.
async fn do_without_room(
    exchange: &Exchange,
    upstream: &Upstream,
    info: &mut UploadInfo,
    error: &SpoolError,
) -> Result<(), Refusal> {
    let is_refused = info.plan() == Plan::WholeOrRefuse
        || (info.length == Length::Unknown && needs_length(exchange, upstream, info).await);
    if !is_refused {
        failure::warn(
            exchange,
            "an upload streams unbuffered",
            None,
            &format!("{error}; {}", error.fix()),
        );
        return Ok(());
    }
    let (status, refusal) = match error {
        SpoolError::BodyLimit => (StatusCode::PAYLOAD_TOO_LARGE, Refusal::TooLarge),
        SpoolError::TotalLimit | SpoolError::Disk(_) => {
            (StatusCode::SERVICE_UNAVAILABLE, Refusal::Unavailable)
        }
    };
    let other_way = if info.is_cgi {
        ""
    } else {
        ", or set VIRTUAL_BUFFERING=off if it reads chunked bodies"
    };
    let cause = format!(
        "the application needs an upload's length first, and {error}; {}{other_way}",
        error.fix()
    );
    failure::report(exchange, status, None, &cause);
    Err(refusal)
}
