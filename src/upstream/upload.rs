//! A request's body on its way to a backend. Its beginning is recorded, so that it can be sent again.

use std::cell::RefCell;
use std::pin::Pin;
use std::rc::Rc;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use http::HeaderMap;
use http_body::{Body, Frame};
use http_body_util::BodyExt;
use tokio::time::Instant;

use super::BoxError;

const REPLAY_LIMIT: usize = 64 << 10;

/// `None` for a request without a body.
#[derive(Clone, Default)]
pub struct Upload(Option<Rc<RefCell<Shared>>>);

struct Shared {
    source: Pin<Box<dyn Body<Data = Bytes, Error = BoxError>>>,
    /// All that has been read from the client, until that grows too long.
    recording: Option<Recording>,
    received: u64,
    limit: Option<u64>,
    last_moved: Option<Instant>,
    ended: bool,
    broken: bool,
    awaiting_client: bool,
    attempt: u32,
}

#[derive(Default)]
struct Recording {
    data: Vec<u8>,
    trailers: Option<HeaderMap>,
    /// The connection has had a turn to write since the recording passed the limit.
    had_turn: bool,
}

impl Upload {
    pub fn new<B: Body<Data = Bytes, Error: Into<BoxError>> + 'static>(body: B) -> Self {
        Self((!body.is_end_stream()).then(|| {
            Rc::new(RefCell::new(Shared {
                source: Box::pin(body.map_err(Into::into)),
                recording: Some(Recording::default()),
                received: 0,
                limit: None,
                last_moved: None,
                ended: false,
                broken: false,
                awaiting_client: false,
                attempt: 0,
            }))
        }))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_none()
    }

    /// The whole body from its start. The body of any earlier attempt fails from now on.
    pub fn attempt(&self) -> UploadBody {
        let attempt = self.0.as_ref().map_or(0, |shared| {
            let mut shared = shared.borrow_mut();
            shared.attempt += 1;
            shared.attempt
        });
        UploadBody { upload: self.clone(), attempt, replay: Replay::Data }
    }

    pub fn can_replay(&self, was_sent: bool) -> bool {
        self.look(true, |shared| {
            shared.recording.as_ref().is_some_and(|recording| !was_sent || recording.data.len() <= REPLAY_LIMIT)
        })
    }

    /// Past the limit the body breaks off.
    pub fn limit_to(&self, limit: Option<u64>) {
        self.0.iter().for_each(|shared| shared.borrow_mut().limit = limit);
    }

    pub fn is_too_large(&self) -> bool {
        self.look(false, Shared::is_too_large)
    }

    pub fn received(&self) -> u64 {
        self.look(0, |shared| shared.received)
    }

    /// Whether the client broke off, or sent something malformed.
    pub fn is_broken(&self) -> bool {
        self.look(false, |shared| shared.broken)
    }

    pub fn is_complete(&self) -> bool {
        self.look(true, |shared| shared.ended || shared.source.is_end_stream())
    }

    pub fn last_moved(&self) -> Option<Instant> {
        self.look(None, |shared| shared.last_moved)
    }

    pub fn is_awaiting_client(&self) -> bool {
        self.look(false, |shared| shared.awaiting_client)
    }

    fn look<T>(&self, if_empty: T, look: impl FnOnce(&Shared) -> T) -> T {
        self.0.as_ref().map_or(if_empty, |shared| look(&shared.borrow()))
    }
}

pub struct UploadBody {
    upload: Upload,
    attempt: u32,
    replay: Replay,
}

/// What of the recording is to be sent next.
#[derive(PartialEq)]
enum Replay {
    Data,
    Trailers,
    Done,
}

impl Body for UploadBody {
    type Data = Bytes;
    type Error = BoxError;

    fn poll_frame(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, BoxError>>> {
        let Self { upload, attempt, replay } = self.get_mut();
        let Some(shared) = &upload.0 else { return Poll::Ready(None) };
        let mut shared = shared.borrow_mut();
        if shared.attempt != *attempt {
            return Poll::Ready(Some(Err("the request has moved to another connection".into())));
        }
        if let Some(recording) = &shared.recording {
            if *replay == Replay::Data && !recording.data.is_empty() {
                *replay = Replay::Trailers;
                return Poll::Ready(Some(Ok(Frame::data(Bytes::copy_from_slice(&recording.data)))));
            }
            if std::mem::replace(replay, Replay::Done) != Replay::Done
                && let Some(trailers) = &recording.trailers
            {
                return Poll::Ready(Some(Ok(Frame::trailers(trailers.clone()))));
            }
        }
        shared.poll_client(cx)
    }

    fn is_end_stream(&self) -> bool {
        self.upload.look(true, |shared| self.replay == Replay::Done && (shared.ended || shared.source.is_end_stream()))
    }
}

impl Shared {
    fn is_too_large(&self) -> bool {
        self.limit.is_some_and(|limit| self.received > limit)
    }

    fn poll_client(&mut self, cx: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, BoxError>>> {
        if self.ended {
            return Poll::Ready(None);
        }
        if let Some(recording) = self.recording.as_mut().filter(|recording| recording.data.len() > REPLAY_LIMIT) {
            // Let the connection write first. If it turns out to be closed, nothing was sent and
            // even a long body can still go elsewhere.
            if !std::mem::replace(&mut recording.had_turn, true) {
                cx.waker().wake_by_ref();
                return Poll::Pending;
            }
            self.recording = None;
        }
        self.awaiting_client = true;
        let next = ready!(self.source.as_mut().poll_frame(cx));
        (self.awaiting_client, self.last_moved) = (false, Some(Instant::now()));
        match &next {
            None => self.ended = true,
            Some(Err(_)) => (self.broken, self.recording) = (true, None),
            Some(Ok(frame)) => {
                let data = frame.data_ref().map_or(&[][..], |data| data);
                self.received += data.len() as u64;
                if self.is_too_large() {
                    (self.broken, self.recording) = (true, None);
                    return Poll::Ready(Some(Err("the body is over the size limit".into())));
                }
                if let Some(recording) = &mut self.recording {
                    recording.data.extend_from_slice(data);
                    recording.trailers = frame.trailers_ref().cloned();
                    recording.had_turn = false;
                }
            }
        }
        Poll::Ready(next)
    }
}
