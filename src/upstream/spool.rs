//! Collects a body of unknown length, for backends that must be told the length first.

use std::io;

use bytes::{Bytes, BytesMut};
use futures_util::{StreamExt, TryStreamExt, stream};
use http_body::Frame;
use http_body_util::{BodyExt, StreamBody};
use tokio::fs::File;
use tokio::io::{AsyncReadExt, AsyncSeekExt, AsyncWriteExt};
use tokio::time::timeout;

use super::{Fault, SILENCE_LIMIT, SendFailure, Upload};

const IN_MEMORY: usize = 64 << 10;
const LARGEST: u64 = 1 << 30;

/// Returns the same body again, and its length.
pub async fn spool(upload: &Upload) -> Result<(Upload, u64), SendFailure> {
    let failure = |fault, reason: &dyn ToString| SendFailure { fault, reason: reason.to_string() };
    let (mut body, mut start, mut file, mut length) = (upload.attempt(), BytesMut::new(), None, 0);
    while let Some(frame) =
        timeout(SILENCE_LIMIT, body.frame()).await.map_err(|error| failure(Fault::ClientTimeout, &error))?
    {
        let data = frame.map_err(|error| failure(Fault::ClientBroke, &error))?.into_data().unwrap_or_default();
        length += data.len() as u64;
        if length > LARGEST {
            return Err(failure(Fault::TooLarge, &"a body without a length is over 1 GiB"));
        }
        if start.len() < IN_MEMORY {
            start.extend_from_slice(&data);
        } else {
            append(&mut file, &data)
                .await
                .inspect_err(|error| {
                    tracing::error!("cannot spool an upload ({error}); mount a tmpfs or a volume at /tmp")
                })
                .map_err(|error| failure(Fault::Ours, &error))?;
        }
    }
    if let Some(file) = &mut file {
        async { file.flush().await.and(file.rewind().await) }.await.map_err(|error| failure(Fault::Ours, &error))?;
    }
    let rest = stream::try_unfold(file, |file| async {
        let Some(mut file) = file else { return Ok(None) };
        let mut data = BytesMut::with_capacity(IN_MEMORY);
        io::Result::Ok((file.read_buf(&mut data).await? > 0).then(|| (data.freeze(), Some(file))))
    });
    let all = stream::iter([Ok::<Bytes, _>(start.freeze())]).chain(rest).map_ok(Frame::data);
    Ok((Upload::new(StreamBody::new(all)), length))
}

async fn append(file: &mut Option<File>, data: &[u8]) -> io::Result<()> {
    let file = match file {
        Some(file) => file,
        // Under a read-only root, /dev/shm is the one place left.
        None => file.insert(
            tokio::task::spawn_blocking(|| tempfile::tempfile().or_else(|_| tempfile::tempfile_in("/dev/shm")))
                .await??
                .into(),
        ),
    };
    file.write_all(data).await
}
