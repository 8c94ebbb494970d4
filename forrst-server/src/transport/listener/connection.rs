//! Serves one connection of the built-in listener, and drops it when it is of no more use.

use std::{
    convert::Infallible,
    future::poll_fn,
    io,
    mem::MaybeUninit,
    net::SocketAddr,
    pin::{Pin, pin},
    sync::{
        Arc, OnceLock,
        atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed},
    },
    task::{Context, Poll, ready},
    time::Duration,
};

use axum::{Router, body::Body, extract::ConnectInfo, http::uri::Scheme};
use bytes::Bytes;
use hyper::{
    Version,
    body::{Body as HttpBody, Frame, Incoming, SizeHint},
    service::service_fn,
};
use hyper_util::{
    rt::{TokioExecutor, TokioIo},
    server::conn::auto,
};
use tokio::{
    io::{AsyncRead, AsyncWrite, AsyncWriteExt, ReadBuf},
    net::TcpStream,
    sync::{Mutex, OwnedMutexGuard, OwnedSemaphorePermit, Semaphore},
    time::{Instant, sleep, sleep_until, timeout},
};
use tokio_io_timeout::TimeoutWriter;
use tokio_util::sync::CancellationToken;
use tower::ServiceExt;

#[cfg(feature = "tls")]
use super::{handshake, tls::Tls};
use crate::{
    model::Share,
    pipeline::FromThisMachine,
    service::Service,
    transport::{guard, http},
};

/// The size of a request's head.
const HEAD_BYTES: u32 = 128 << 10;

/// The requests that one HTTP/2 connection has open.
const STREAMS: u32 = 200;

/// How much of a response a client has to take to count as reading: one frame of HTTP/2.
const PIECE_BYTES: usize = 16 << 10;

/// How long a client may go on sending after our last word, and the pause that shows it has ended.
const LINGER: Duration = Duration::from_secs(10);
const QUIET: Duration = Duration::from_millis(500);

/// What all connections of a listener share.
pub(super) struct Site {
    pub(super) service: Service,
    pub(super) router: Router,
    pub(super) closing: CancellationToken,
    /// One for each further connection.
    pub(super) slots: Arc<Semaphore>,
    /// When the connections are cut off. It is set before `closing`.
    pub(super) deadline: OnceLock<Instant>,
    #[cfg(feature = "tls")]
    pub(super) tls: Option<Tls>,
}

#[derive(Default)]
struct Activity {
    requests: AtomicUsize,
    /// Only responses count, so a client gains nothing by trickling bytes, pinging or never reading.
    answered: AtomicBool,
    /// There is one from the first request over HTTP/2.
    share: OnceLock<Share>,
}

impl Activity {
    /// Whether the client has taken nothing since the last call, and is not waiting for us.
    fn is_idle(&self) -> bool {
        let is_held_up = self.share.get().is_some_and(Share::is_full);
        !self.answered.swap(false, Relaxed) && (self.requests.load(Relaxed) == 0 || is_held_up)
    }

    /// Returns once the connection has been idle for too long. One that rests between two requests has
    /// more time, while the listener has room for others.
    async fn overstay(self: &Arc<Self>, site: &Site) {
        let limits = &site.service.settings().limits;
        let period = limits.client_timeout.min(limits.idle_time()).max(Duration::from_millis(1));
        let (mut idle_for, mut was_used) = (Duration::ZERO, false);
        loop {
            sleep(period).await;
            if !self.is_idle() {
                (idle_for, was_used) = (Duration::ZERO, true);
                continue;
            }
            idle_for += period;
            // Each request, and each part of a response that is not written yet, holds a reference.
            let rests = was_used && Arc::strong_count(self) == 1;
            let is_spared =
                rests && (site.slots.available_permits() > 0 || idle_for < limits.client_timeout);
            if idle_for >= if is_spared { limits.idle_time() } else { limits.client_timeout } {
                return;
            }
        }
    }
}

struct Busy(Arc<Activity>);

impl Drop for Busy {
    fn drop(&mut self) {
        self.0.answered.store(true, Relaxed);
        self.0.requests.fetch_sub(1, Relaxed);
    }
}

/// Returns once the socket is closed, even after an upgrade to another protocol.
pub(super) async fn serve(
    site: Arc<Site>,
    tcp: TcpStream,
    peer: SocketAddr,
    _slot: OwnedSemaphorePermit,
) {
    let settings = site.service.settings();
    let _ = tcp.set_nodelay(true);
    // The socket is lent, and comes back when hyper or whoever took it over has dropped it.
    let (tcp, closing) = (Arc::new(Mutex::new(tcp)), site.closing.child_token());
    let served = async {
        speak(&site, tcp.clone().lock_owned().await, peer, &closing).await;
        let mut tcp = tcp.lock().await;
        let _ = timeout(LINGER.min(settings.limits.client_timeout), linger(&mut tcp)).await;
    };
    let overdue = async {
        closing.cancelled().await;
        sleep_until(site.deadline.get().copied().unwrap_or_else(Instant::now)).await;
    };
    tokio::select! {
        biased;
        () = served => {}
        () = overdue => {}
    }
}

/// Speaks HTTP, within TLS if the listener has that.
async fn speak(
    site: &Site,
    tcp: OwnedMutexGuard<TcpStream>,
    peer: SocketAddr,
    closing: &CancellationToken,
) {
    let client_timeout = site.service.settings().limits.client_timeout;
    let mut tcp = TimeoutWriter::new(Pin::new(tcp));
    tcp.set_timeout(Some(client_timeout));
    let tcp = Box::pin(tcp);
    #[cfg(feature = "tls")]
    if let Some(tls) = &site.tls {
        let encrypted = async {
            let securing = handshake::secure(tls, tcp, peer, client_timeout);
            if let Some(stream) = closing.run_until_cancelled(securing).await.flatten() {
                speak_http(site, Box::new(stream), Some(Scheme::HTTPS), peer, closing).await;
            }
        };
        // On the heap, so that a listener without TLS does not pay for it with each connection.
        return Box::pin(encrypted).await;
    }
    speak_http(site, tcp, None, peer, closing).await;
}

async fn speak_http(
    site: &Site,
    stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
    scheme: Option<Scheme>,
    peer: SocketAddr,
    closing: &CancellationToken,
) {
    let (settings, guarded) = (site.service.settings(), guard::applies(&site.service));
    let activity = Arc::new(Activity::default());
    let service = service_fn(|mut request: hyper::Request<Incoming>| {
        activity.requests.fetch_add(1, Relaxed);
        let (busy, router) = (Busy(activity.clone()), site.router.clone());
        let refused = guarded
            .then(|| guard::check(request.uri(), request.headers(), &settings.origins).err());
        request.extensions_mut().insert(ConnectInfo(peer));
        // A request of HTTP/1.1 does not say that it came over TLS.
        if let Some(scheme) = &scheme {
            request.extensions_mut().insert(scheme.clone());
        }
        if refused == Some(None) {
            request.extensions_mut().insert(FromThisMachine);
        }
        if request.version() == Version::HTTP_2 {
            let share = activity.share.get_or_init(|| site.service.budget().share());
            request.extensions_mut().insert(share.clone());
        }
        async move {
            let response = match refused.flatten() {
                Some(why) => http::respond(*http::refusal(403, why)),
                None => router.oneshot(request.map(Body::new)).await?,
            };
            let Busy(activity) = &busy;
            let watched = |body| Watched { body, rest: Bytes::new(), activity: activity.clone() };
            Ok::<_, Infallible>(response.map(watched))
        }
    });
    let mut builder = auto::Builder::new(TokioExecutor::new());
    builder.http1().max_buf_size(HEAD_BYTES as usize);
    builder
        .http2()
        .max_header_list_size(HEAD_BYTES)
        .max_concurrent_streams(STREAMS)
        // By default a client that gives up 21 requests at once is taken for a flood.
        .max_pending_accept_reset_streams(STREAMS as usize);
    let mut connection =
        pin!(builder.serve_connection_with_upgrades(TokioIo::new(stream), service));
    tokio::select! {
        biased;
        _ = &mut connection => return,
        () = activity.overstay(site) => {}
        () = closing.cancelled() => {}
    }
    connection.as_mut().graceful_shutdown();
    // A listener that is closing has a deadline of its own.
    let _ =
        timeout(if closing.is_cancelled() { Duration::MAX } else { settings.grace }, connection)
            .await;
}

/// Throws away what the client still sends. To close a socket with unread bytes resets it, and the
/// client would lose our last answer, which may say why we stopped reading.
async fn linger(tcp: &mut TcpStream) {
    let _ = tcp.shutdown().await;
    while let Ok(Ok(1..)) = timeout(QUIET, poll_fn(|cx| discard(tcp, cx))).await {}
}

/// It holds no buffer while it waits, since all connections may time out in the same moment.
fn discard(tcp: &mut TcpStream, cx: &mut Context<'_>) -> Poll<io::Result<usize>> {
    let mut scrap = [MaybeUninit::uninit(); 4 * PIECE_BYTES];
    let mut scrap = ReadBuf::uninit(&mut scrap);
    Pin::new(tcp).poll_read(cx, &mut scrap).map_ok(|()| scrap.filled().len())
}

/// A part of a response, which hyper drops once it has written it.
struct Piece(Bytes, Arc<Activity>);

impl AsRef<[u8]> for Piece {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

impl Drop for Piece {
    fn drop(&mut self) {
        self.1.answered.store(true, Relaxed);
    }
}

/// A response's body in pieces.
struct Watched {
    body: Body,
    rest: Bytes,
    activity: Arc<Activity>,
}

impl HttpBody for Watched {
    type Data = Bytes;
    type Error = axum::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, axum::Error>>> {
        if self.rest.is_empty() {
            match ready!(Pin::new(&mut self.body).poll_frame(cx)?).map(Frame::into_data) {
                Some(Ok(data)) => self.rest = data,
                Some(Err(trailers)) => return Poll::Ready(Some(Ok(trailers))),
                None => return Poll::Ready(None),
            }
        }
        let piece = match self.rest.len() > PIECE_BYTES {
            true => self.rest.split_to(PIECE_BYTES),
            false => std::mem::take(&mut self.rest),
        };
        Poll::Ready(Some(Ok(Frame::data(Bytes::from_owner(Piece(piece, self.activity.clone()))))))
    }

    fn is_end_stream(&self) -> bool {
        self.rest.is_empty() && self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        let unread = self.body.size_hint().exact();
        unread.map_or_else(SizeHint::new, |it| SizeHint::with_exact(it + self.rest.len() as u64))
    }
}
