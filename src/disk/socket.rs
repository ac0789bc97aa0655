//! Listening on a Unix socket's file.

use std::fs::{self, Permissions};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::os::unix::net::UnixStream;
use std::path::Path;

use tokio::net::UnixListener;

/// Which socket at the path counts as left over from a crash.
#[derive(Clone, Copy)]
pub enum LeftOver {
    /// One that nobody listens on.
    Refusing,
    /// Any that cannot be connected to, such as one made under another user.
    Unreachable,
}

impl LeftOver {
    fn shows_in(self, error: &io::Error) -> bool {
        match self {
            Self::Refusing => error.kind() == ErrorKind::ConnectionRefused,
            Self::Unreachable => true,
        }
    }
}

/// Takes the place of a socket that is left over.
pub fn listen_at(path: &Path, mode: u32, left_over: LeftOver) -> io::Result<UnixListener> {
    let is_socket = path
        .symlink_metadata()
        .is_ok_and(|meta| meta.file_type().is_socket());
    if is_socket && UnixStream::connect(path).is_err_and(|error| left_over.shows_in(&error)) {
        fs::remove_file(path)?;
    }
    let listener = UnixListener::bind(path)?;
    fs::set_permissions(path, Permissions::from_mode(mode))?;
    Ok(listener)
}
