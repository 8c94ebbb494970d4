//! Finds a host's addresses, and opens a socket to one.

use std::{io, net::SocketAddr, path::Path, time::Duration};

use socket2::{SockRef, TcpKeepalive};
use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::{TcpStream, lookup_host},
};

use super::parameters::{Key, Parameters, Why};

/// Where the usual builds of PostgreSQL put their socket.
pub(super) const DEFAULT_FOLDERS: [&str; 2] = ["/var/run/postgresql", "/tmp"];

pub(super) trait Io: AsyncRead + AsyncWrite + Send + Unpin {}
impl<T: AsyncRead + AsyncWrite + Send + Unpin> Io for T {}

#[derive(Clone)]
pub(super) enum Address {
    Tcp(SocketAddr),
    /// A path, or a name in the abstract namespace behind a NUL.
    Unix(String),
}

pub(super) async fn resolve(name: &str, port: u16) -> io::Result<Vec<Address>> {
    let within = |folder: &str| format!("{folder}/.s.PGSQL.{port}");
    let path = match name.as_bytes() {
        [] if cfg!(unix) => {
            let [usual, other] = DEFAULT_FOLDERS.map(within);
            // Anyone can make a socket in /tmp, so it counts only where the other folder is not in use.
            if Path::new(DEFAULT_FOLDERS[0]).exists() { usual } else { other }
        }
        [b'/', ..] => within(name),
        [b'@', ..] => within(&name.replacen('@', "\0", 1)),
        _ => {
            let found = lookup_host((if name.is_empty() { "localhost" } else { name }, port)).await;
            return Ok(found?.map(Address::Tcp).collect());
        }
    };
    Ok(vec![Address::Unix(path)])
}

/// What is set on a socket, and asked of it.
pub(super) struct Tuning {
    keepalive: Option<TcpKeepalive>,
    #[cfg_attr(not(target_os = "linux"), expect(dead_code))]
    user_timeout: Option<Duration>,
    /// The user that the server behind a Unix socket must run as.
    peer: Option<String>,
}

impl Tuning {
    pub(super) fn new(given: &Parameters) -> Result<Self, Why> {
        let positive = |key| {
            let number = given.number::<i32>(key);
            number.map(|it| it.and_then(|it| u32::try_from(it).ok()).filter(|it| *it > 0))
        };
        let seconds = |count: u32| Duration::from_secs(count.into());
        // The system's defaults would leave a dead listening connection unnoticed for over two hours.
        let mut keepalive = TcpKeepalive::new()
            .with_time(seconds(positive(Key::KeepalivesIdle)?.unwrap_or(30).min(30)))
            .with_interval(seconds(positive(Key::KeepalivesInterval)?.unwrap_or(5)));
        if let Some(count) = positive(Key::KeepalivesCount)? {
            keepalive = keepalive.with_retries(count);
        }
        let user_timeout = positive(Key::TcpUserTimeout)?;
        if let Some(short) = user_timeout.filter(|it| *it < 1000) {
            tracing::warn!("tcp_user_timeout counts milliseconds, and {short} is very few");
        }
        Ok(Self {
            keepalive: (given.number::<i32>(Key::Keepalives)? != Some(0)).then_some(keepalive),
            user_timeout: user_timeout.map(|it| Duration::from_millis(it.into())),
            peer: given.text(Key::RequirePeer).map(String::from),
        })
    }

    pub(super) async fn open(&self, address: &Address) -> io::Result<Box<dyn Io>> {
        match address {
            Address::Tcp(address) => Ok(Box::new(self.tcp(*address).await?)),
            Address::Unix(path) => self.unix(path).await,
        }
    }

    async fn tcp(&self, address: SocketAddr) -> io::Result<TcpStream> {
        let stream = TcpStream::connect(address).await?;
        stream.set_nodelay(true)?;
        if let Some(keepalive) = &self.keepalive {
            SockRef::from(&stream).set_tcp_keepalive(keepalive)?;
        }
        #[cfg(target_os = "linux")]
        SockRef::from(&stream).set_tcp_user_timeout(self.user_timeout)?;
        Ok(stream)
    }

    #[cfg(unix)]
    async fn unix(&self, path: &str) -> io::Result<Box<dyn Io>> {
        let stream = tokio::net::UnixStream::connect(path).await?;
        if let Some(wanted) = &self.peer {
            let user = nix::unistd::User::from_uid(stream.peer_cred()?.uid().into())?;
            if user.is_none_or(|user| user.name != *wanted) {
                let why = format!("the server does not run as {wanted:?}, as requirepeer demands");
                return Err(io::Error::other(why));
            }
        }
        Ok(Box::new(stream))
    }

    #[cfg(not(unix))]
    async fn unix(&self, _: &str) -> io::Result<Box<dyn Io>> {
        let _ = &self.peer;
        Err(io::Error::other("Unix sockets are not supported on this system"))
    }
}
