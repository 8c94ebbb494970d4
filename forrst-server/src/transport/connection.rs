//! Serves one connection of the built-in listener, and drops it when it is of no more use.

use std::{
    convert::Infallible,
    io,
    net::SocketAddr,
    pin::{Pin, pin},
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed},
    },
    task::{Context, Poll, Waker},
    time::Duration,
};

use axum::{Router, body::Body, extract::ConnectInfo};
use hyper::{body::Incoming, service::service_fn};
use hyper_util::{
    rt::{TokioExecutor, TokioIo},
    server::conn::auto,
};
use tokio::{
    io::{AsyncRead, AsyncWrite, ReadBuf},
    net::TcpStream,
    sync::OwnedSemaphorePermit,
    time::{Sleep, sleep, timeout},
};
use tokio_util::sync::CancellationToken;
use tower::ServiceExt;

use super::{guard, http};

/// What all connections of a listener share.
pub(super) struct Site {
    pub(super) router: Router,
    /// Whether to refuse foreign hosts and origins.
    pub(super) guarded: bool,
    pub(super) origins: Vec<String>,
    pub(super) idle: Duration,
    /// How long open requests may take once the listener is closing.
    pub(super) grace: Duration,
    pub(super) closing: CancellationToken,
}

#[derive(Default)]
struct Activity {
    requests: AtomicUsize,
    /// Only what we send counts, so a client gains nothing by trickling bytes or by never reading.
    wrote: AtomicBool,
    upgraded: AtomicBool,
}

struct Busy(Arc<Activity>);

impl Drop for Busy {
    fn drop(&mut self) {
        self.0.wrote.store(true, Relaxed);
        self.0.requests.fetch_sub(1, Relaxed);
    }
}

pub(super) async fn serve(
    site: Arc<Site>,
    tcp: TcpStream,
    peer: SocketAddr,
    slot: OwnedSemaphorePermit,
) {
    let _ = tcp.set_nodelay(true);
    let activity = Arc::new(Activity::default());
    let stream = Watched {
        tcp,
        activity: activity.clone(),
        patience: site.idle,
        blocked: None,
        reader: None,
        _slot: slot,
    };
    let service = service_fn(|mut request: hyper::Request<Incoming>| {
        activity.requests.fetch_add(1, Relaxed);
        let (busy, router) = (Busy(activity.clone()), site.router.clone());
        let refused = site
            .guarded
            .then(|| guard::check(request.uri(), request.headers(), &site.origins).err());
        request.extensions_mut().insert(ConnectInfo(peer));
        async move {
            let response = match refused.flatten() {
                Some(why) => http::respond(*http::refusal(403, why)),
                None => router.oneshot(request.map(Body::new)).await?,
            };
            let Busy(activity) = &busy;
            activity.upgraded.fetch_or(response.status() == 101, Relaxed);
            Ok::<_, Infallible>(response)
        }
    });
    let mut builder = auto::Builder::new(TokioExecutor::new());
    builder.http1().max_buf_size(128 << 10);
    let mut connection =
        pin!(builder.serve_connection_with_upgrades(TokioIo::new(stream), service));
    let idle = async {
        loop {
            sleep(site.idle).await;
            if !activity.wrote.swap(false, Relaxed) && activity.requests.load(Relaxed) == 0 {
                break;
            }
        }
    };
    let closing = site.closing.child_token();
    tokio::select! {
        biased;
        _ = &mut connection => return,
        () = idle => {}
        () = closing.cancelled() => {}
    }
    connection.as_mut().graceful_shutdown();
    let _ = timeout(site.grace, connection).await;
}

/// A socket that notes its writes. It holds its slot even after an upgrade to another protocol.
struct Watched {
    tcp: TcpStream,
    activity: Arc<Activity>,
    patience: Duration,
    /// Runs while the client takes nothing of what we send.
    blocked: Option<Pin<Box<Sleep>>>,
    reader: Option<Waker>,
    _slot: OwnedSemaphorePermit,
}

impl Watched {
    /// Fails once the client has taken nothing for too long. jsonrpsee would wait for ever.
    fn wait_for_client(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<usize>> {
        let patience = self.patience;
        let blocked = self.blocked.get_or_insert_with(|| Box::pin(sleep(patience)));
        blocked.as_mut().poll(cx).map(|()| Err(io::ErrorKind::TimedOut.into()))
    }
}

impl AsyncRead for Watched {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        // jsonrpsee goes on taking calls from a client that reads no answers, and those would pile up.
        if let Some(blocked) = &self.blocked
            && self.activity.upgraded.load(Relaxed)
        {
            if blocked.is_elapsed() {
                return Poll::Ready(Err(io::ErrorKind::TimedOut.into()));
            }
            self.reader = Some(cx.waker().clone());
            return Poll::Pending;
        }
        Pin::new(&mut self.tcp).poll_read(cx, buffer)
    }
}

impl AsyncWrite for Watched {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let mut written = Pin::new(&mut self.tcp).poll_write(cx, bytes);
        if written.is_ready() {
            self.blocked = None;
            self.activity.wrote.store(true, Relaxed);
        } else {
            written = self.wait_for_client(cx);
        }
        if written.is_ready() {
            self.reader.take().into_iter().for_each(Waker::wake);
        }
        written
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.tcp).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.tcp).poll_shutdown(cx)
    }
}
