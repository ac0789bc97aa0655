//! Collects a body of unknown length, for backends that must be told the length first.

use std::io;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use bytes::{Bytes, BytesMut};
use futures_util::{StreamExt, TryStreamExt, stream};
use http_body::Frame;
use http_body_util::{BodyExt, StreamBody};
use tokio::fs::File;
use tokio::io::{AsyncReadExt, AsyncSeekExt, AsyncWriteExt};
use tokio::time::timeout;

use super::{Fault, SILENCE_LIMIT, SendFailure, Upload};
use crate::observe::warn_now_and_then;

const IN_MEMORY: usize = 64 << 10;
const LARGEST: u64 = 1 << 30;
const LARGEST_TOGETHER: u64 = 4 << 30;

/// What all spooled bodies take on disk.
static ON_DISK: AtomicU64 = AtomicU64::new(0);

/// One body's part of that.
#[derive(Default)]
struct Share(u64);

impl Share {
    fn grow(&mut self, bytes: u64) -> io::Result<()> {
        self.0 += bytes;
        let fits = ON_DISK.fetch_add(bytes, Relaxed) + bytes <= LARGEST_TOGETHER;
        if fits { Ok(()) } else { Err(io::Error::other("such uploads take 4 GiB already")) }
    }
}

impl Drop for Share {
    fn drop(&mut self) {
        ON_DISK.fetch_sub(self.0, Relaxed);
    }
}

/// Returns the same body again, and its length.
pub async fn spool(upload: &Upload) -> Result<(Upload, u64), SendFailure> {
    let failure = |fault, reason: &dyn ToString| SendFailure { fault, reason: reason.to_string() };
    let (mut body, mut start, mut file, mut length) = (upload.attempt(), BytesMut::new(), None, 0);
    let mut share = Share::default();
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
            append(&mut file, &mut share, &data)
                .await
                .inspect_err(|error| {
                    warn_now_and_then(format_args!(
                        "cannot spool an upload ({error}); have clients state its length, or mount a volume at /tmp"
                    ))
                })
                .map_err(|error| failure(Fault::Ours, &error))?;
        }
    }
    if let Some(file) = &mut file {
        async { file.flush().await.and(file.rewind().await) }.await.map_err(|error| failure(Fault::Ours, &error))?;
    }
    let rest = stream::try_unfold((file, share), |(file, share)| async {
        let Some(mut file) = file else { return Ok(None) };
        let mut data = BytesMut::with_capacity(IN_MEMORY);
        io::Result::Ok((file.read_buf(&mut data).await? > 0).then(|| (data.freeze(), (Some(file), share))))
    });
    let all = stream::iter([Ok::<Bytes, _>(start.freeze())]).chain(rest).map_ok(Frame::data);
    Ok((Upload::new(StreamBody::new(all)), length))
}

async fn append(file: &mut Option<File>, share: &mut Share, data: &[u8]) -> io::Result<()> {
    share.grow(data.len() as u64)?;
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bodies_share_the_disk_and_give_it_back() {
        let mut shares: Vec<Share> = Vec::new();
        let mut grow = || shares.push_mut(Share::default()).grow(LARGEST).is_ok();
        assert_eq!([(); 5].map(|()| grow()), [true, true, true, true, false]);
        drop(shares);
        assert!(Share::default().grow(LARGEST).is_ok());
    }
}
