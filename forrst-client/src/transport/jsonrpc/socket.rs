//! Opens a WebSocket. Left to itself, jsonrpsee would block the thread while it resolves the host,
//! follow redirects with the credentials, and refuse TLS to an IPv6 address.

use std::{io, net::SocketAddr, sync::Arc, time::Duration};

use futures_util::{StreamExt, stream::FuturesUnordered};
use jsonrpsee::{
    core::client::Error as RpcError,
    ws_client::{WsClient, WsClientBuilder},
};
use rustls::{ClientConfig, pki_types::ServerName};
use tokio::{
    net::{TcpStream, lookup_host},
    time::sleep,
};
use tokio_rustls::TlsConnector;
use url::Url;

pub(super) async fn open(
    builder: WsClientBuilder,
    url: &Url,
    tls: Option<ClientConfig>,
) -> Result<WsClient, RpcError> {
    let failed = |error: io::Error| RpcError::Transport(error.into());
    let host = url.host_str().unwrap_or_default().trim_matches(['[', ']']);
    let port = url.port_or_known_default().unwrap_or_default();
    let stream = connect(lookup_host((host, port)).await.map_err(failed)?.collect())
        .await
        .map_err(failed)?;
    stream.set_nodelay(true).map_err(failed)?;
    let Some(tls) = tls else { return builder.build_with_stream(url, stream).await };
    let name = ServerName::try_from(host.to_owned()).map_err(io::Error::other).map_err(failed)?;
    let stream = TlsConnector::from(Arc::new(tls)).connect(name, stream).await.map_err(failed)?;
    builder.build_with_stream(url, stream).await
}

/// Tries the next address when one fails or is slow, as one with no route is.
async fn connect(addresses: Vec<SocketAddr>) -> io::Result<TcpStream> {
    const HEAD_START: Duration = Duration::from_millis(300);
    let (mut rest, mut tries) = (addresses.into_iter(), FuturesUnordered::new());
    let mut failure = io::Error::other("the host has no address");
    loop {
        tries.extend(rest.next().map(TcpStream::connect));
        tokio::select! {
            tried = tries.next() => match tried {
                Some(Ok(stream)) => return Ok(stream),
                Some(Err(error)) => failure = error,
                None => return Err(failure),
            },
            () = sleep(HEAD_START), if rest.len() > 0 => {}
        }
    }
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use tokio::net::{TcpListener, TcpSocket};

    use super::*;

    #[tokio::test]
    async fn an_address_that_refuses_or_never_answers_is_passed_over() {
        let [refusing, full] = [(); 2].map(|()| TcpSocket::new_v4().unwrap());
        for socket in [&refusing, &full] {
            socket.bind(([127, 0, 0, 1], 0).into()).unwrap();
        }
        // Linux ignores new connections once a listener's queue is full.
        let full = full.listen(0).unwrap();
        let _queued = TcpStream::connect(full.local_addr().unwrap()).await.unwrap();
        let sound = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let all =
            [refusing.local_addr(), full.local_addr(), sound.local_addr()].map(Result::unwrap);

        assert_eq!(connect(all.into()).await.unwrap().peer_addr().unwrap(), all[2]);
        let refusal = connect(all[..1].into()).await.unwrap_err();
        assert_eq!(refusal.kind(), io::ErrorKind::ConnectionRefused);
    }
}
