//! The start of a connection to a listener that has TLS.

use std::{io, net::SocketAddr, pin::Pin, time::Duration};

use tokio::{io::AsyncWriteExt, net::TcpStream, sync::OwnedMutexGuard, time::timeout};
use tokio_io_timeout::TimeoutWriter;
use tokio_rustls::server::TlsStream;

use super::tls::Tls;

/// A client that has not finished by then only takes up a place.
const HANDSHAKE_TIME: Duration = Duration::from_secs(10);

/// For a client whose URL begins with `http://`, which could make nothing of an alert.
const USE_HTTPS: &[u8] = b"HTTP/1.1 400 Bad Request\r\ncontent-type: text/plain\r\n\
    content-length: 44\r\nconnection: close\r\n\r\nthis port speaks TLS; use an https:// URL.\r\n";

type Socket = Pin<Box<TimeoutWriter<Pin<OwnedMutexGuard<TcpStream>>>>>;

/// The encrypted stream, unless the client fails or takes longer than `client_timeout` or 10 s.
pub(super) async fn secure(
    tls: &Tls,
    mut socket: Socket,
    peer: SocketAddr,
    client_timeout: Duration,
) -> Option<TlsStream<Socket>> {
    let shaking = async {
        let mut first = [0];
        socket.get_ref().peek(&mut first).await?;
        if first[0].is_ascii_uppercase() {
            socket.write_all(USE_HTTPS).await?;
            return Err(io::Error::other("the client speaks plain HTTP"));
        }
        tls.accept(socket).await
    };
    let shaken = timeout(HANDSHAKE_TIME.min(client_timeout), shaking).await;
    // Port scans and TCP probes end here all day, so it is no warning.
    let failed = |error: &io::Error| tracing::debug!(%peer, %error, "the TLS handshake failed");
    shaken.unwrap_or_else(|late| Err(late.into())).inspect_err(failed).ok()
}
