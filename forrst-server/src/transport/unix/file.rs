//! The socket's entry in the file system.

use std::{
    fs::{self, Permissions},
    io::{self, ErrorKind},
    os::unix::fs::{FileTypeExt, MetadataExt, PermissionsExt},
    path::{Path, PathBuf},
};

use tokio::net::{UnixListener, UnixSocket, UnixStream};

/// It removes the file when it is dropped, unless another has taken its place.
pub(super) struct SocketFile {
    pub(super) path: PathBuf,
    inode: u64,
}

impl SocketFile {
    pub(super) async fn create(path: &Path) -> io::Result<(Self, UnixListener)> {
        clear(path).await?;
        let socket = UnixSocket::new_stream()?;
        socket.bind(path)?;
        let file =
            Self { path: std::path::absolute(path)?, inode: fs::symlink_metadata(path)?.ino() };
        // Nobody can connect before it listens, so no other user gets in ahead of this.
        fs::set_permissions(path, Permissions::from_mode(0o600))?;
        Ok((file, socket.listen(4096)?))
    }
}

/// Removes a socket that a server has left behind, and nothing else.
async fn clear(path: &Path) -> io::Result<()> {
    match fs::symlink_metadata(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
        Ok(found) if !found.file_type().is_socket() => {
            Err(io::Error::new(ErrorKind::AlreadyExists, "a file that is no socket has this path"))
        }
        found => match found.and(UnixStream::connect(path).await) {
            Err(error) if error.kind() == ErrorKind::ConnectionRefused => fs::remove_file(path),
            Err(error) => Err(error),
            Ok(_) => Err(io::Error::new(ErrorKind::AddrInUse, "another server listens there")),
        },
    }
}

impl Drop for SocketFile {
    fn drop(&mut self) {
        if fs::symlink_metadata(&self.path).is_ok_and(|it| it.ino() == self.inode) {
            let _ = fs::remove_file(&self.path);
        }
    }
}
