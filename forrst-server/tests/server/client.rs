//! Our client against our server, over each of its transports.

mod tls;
mod wire;

use std::{
    io,
    net::SocketAddr,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::SeqCst},
    },
    time::Duration,
};

use forrst_client::{Client, ClientBuilder, Error as Failure, HeaderMap, Updates};
use forrst_server::{
    Builder, Call, Caller, Error, ErrorCode, Function, Operation, Policy, Record, Service, Status,
};
use futures_util::{StreamExt, TryStreamExt};
use parking_lot::Mutex;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpSocket, TcpStream},
    sync::Notify,
};
use tokio_util::sync::CancellationToken;

use crate::support::{
    Backend, eventually,
    jobs::{JOB, Runs, ended, job},
    on_each_store, soon,
};

on_each_store!(
    a_quick_operation_takes_one_round_trip_even_if_its_result_is_null,
    work_of_three_seconds_is_followed_under_a_transport_timeout_of_one,
    forced_polling_sends_no_wait,
    every_transport_gives_progress_and_each_kind_of_end,
    the_final_event_arrives_when_the_operation_ends_during_a_reconnect,
    a_socket_that_falls_silent_is_replaced,
    an_outage_longer_than_the_retry_window_is_a_poll_error,
    every_transport_refreshes_refused_credentials,
    every_transport_keeps_the_timeout_and_the_size_bound,
);

const NOTHING: Function<(), ()> = Function::new("test.nothing", "1.0.0");
const SLOW: Function<(), u32> = Function::new("test.slow", "1.0.0");
const LARGE: Function<(), String> = Function::new("test.large", "1.0.0");
const STUCK: Function<(), ()> = Function::new("test.stuck", "1.0.0");
const SECOND: Duration = Duration::from_secs(1);

#[derive(Debug, Clone, Copy)]
enum Via {
    Forrst,
    JsonRpc,
    Socket,
}

impl Via {
    const ALL: [Self; 3] = [Self::Forrst, Self::JsonRpc, Self::Socket];

    fn builder(self, address: SocketAddr) -> ClientBuilder {
        match self {
            Self::Forrst => Client::builder(format!("http://{address}/forrst")),
            Self::JsonRpc => Client::builder(format!("http://{address}/jsonrpc")).jsonrpc(true),
            Self::Socket => Client::builder(format!("ws://{address}/jsonrpc")),
        }
    }
}

/// A loopback proxy that keeps what passes through it, and can be cut.
#[derive(Default)]
struct Proxy {
    /// Cancelled for as long as the proxy is cut.
    line: Mutex<CancellationToken>,
    /// Both directions. A client masks what it sends on a WebSocket, and a server does not.
    traffic: Mutex<Vec<u8>>,
    connections: AtomicUsize,
    /// Makes the connections of that moment carry nothing more, and leaves them open.
    freeze: Notify,
}

impl Proxy {
    async fn serve(self: Arc<Self>, listener: TcpListener, server: SocketAddr) {
        loop {
            let (client, _) = listener.accept().await.unwrap();
            let line = self.line.lock().clone();
            self.connections.fetch_add(1, SeqCst);
            tokio::spawn(line.run_until_cancelled_owned(self.clone().relay(client, server)));
        }
    }

    async fn relay(self: Arc<Self>, client: TcpStream, server: SocketAddr) -> io::Result<()> {
        let (mut from_client, mut to_client) = client.into_split();
        let (mut from_server, mut to_server) = TcpStream::connect(server).await?.into_split();
        tokio::select! {
            ended = self.copy(&mut from_client, &mut to_server) => ended,
            ended = self.copy(&mut from_server, &mut to_client) => ended,
            () = self.freeze.notified() => std::future::pending().await,
        }
    }

    async fn copy(
        &self,
        mut from: impl AsyncReadExt + Unpin,
        mut to: impl AsyncWriteExt + Unpin,
    ) -> io::Result<()> {
        let mut bytes = Vec::with_capacity(8192);
        while from.read_buf(&mut bytes).await? > 0 {
            self.traffic.lock().extend(&bytes);
            to.write_all(&bytes).await?;
            bytes.clear();
        }
        Ok(())
    }

    fn cut(&self) {
        self.line.lock().cancel();
    }

    fn mend(&self) {
        *self.line.lock() = CancellationToken::new();
    }

    fn count(&self, text: &str) -> usize {
        String::from_utf8_lossy(&self.traffic.lock()).matches(text).count()
    }

    /// The requests for the function whose URN ends in `name`.
    fn calls(&self, name: &str) -> usize {
        let extension =
            if name == "wait" { "rust:forrst:ext:operations" } else { "cline:forrst:ext:async" };
        self.count(&format!(r#""call":{{"function":"urn:{extension}:fn:{name}""#))
    }
}

struct Site {
    service: Service,
    runs: Runs,
    proxy: Arc<Proxy>,
    address: SocketAddr,
}

impl Site {
    async fn open(node: Builder) -> Self {
        let slow = |_: Operation, ()| async {
            tokio::time::sleep(3 * SECOND).await;
            Ok(7)
        };
        let node = node
            .operation(NOTHING, |_: Operation, ()| async { Ok(()) })
            .operation(SLOW, slow)
            .function(LARGE, |_: Call, ()| async { Ok("x".repeat(5000)) })
            .function(STUCK, |_: Call, ()| std::future::pending());
        let (runs, proxy) = (Runs::new(), Arc::<Proxy>::default());
        let service = runs.start(node, Policy::new()).await;
        let server = service.bind("127.0.0.1:0").await.unwrap();
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = listener.local_addr().unwrap();
        tokio::spawn(proxy.clone().serve(listener, server.local_addr()));
        tokio::spawn(server.run_until(std::future::pending()));
        Self { service, runs, proxy, address }
    }

    fn client(&self, via: Via) -> Client {
        via.builder(self.address).build().unwrap()
    }
}

/// Sends the tokens `token-0`, `token-1` and so on.
fn with_new_tokens(builder: ClientBuilder) -> Client {
    let issued = AtomicUsize::new(0);
    let hook = move || {
        let token = format!("Bearer token-{}", issued.fetch_add(1, SeqCst));
        let mut headers = HeaderMap::new();
        headers.insert("authorization", token.parse().unwrap());
        async { io::Result::Ok(headers) }
    };
    builder.auth(hook).build().unwrap()
}

async fn until(updates: &mut Updates, wanted: impl Fn(&Record) -> bool) {
    while !wanted(&soon(updates.try_next()).await.unwrap().unwrap()) {}
}

async fn a_quick_operation_takes_one_round_trip_even_if_its_result_is_null(db: Backend) {
    let site = Site::open(db.node()).await;
    soon(site.client(Via::Forrst).call(NOTHING, &())).await.unwrap();
    soon(site.client(Via::JsonRpc).call(NOTHING, &())).await.unwrap();
    assert_eq!((site.proxy.count("POST /forrst"), site.proxy.count("POST /jsonrpc")), (1, 1));
}

async fn work_of_three_seconds_is_followed_under_a_transport_timeout_of_one(db: Backend) {
    let site = Site::open(db.node().workers(3)).await;
    let call = |via: Via| {
        let client = via.builder(site.address).transport_timeout(SECOND).build().unwrap();
        soon(client.call(SLOW, &()).idempotency_key(format!("{via:?}")))
    };
    let results = futures_util::future::try_join_all(Via::ALL.map(call)).await;
    assert_eq!(results.unwrap(), [7; 3]);
    let held = site.proxy.count(r#""timeout":{"#);
    assert!(held >= 2 && held == site.proxy.calls("wait"), "{held} long polls");
}

async fn forced_polling_sends_no_wait(db: Backend) {
    let mut site = Site::open(db.node()).await;
    for via in Via::ALL {
        let client = via.builder(site.address).live_updates(false).build().unwrap();
        let handle = client.start(JOB, &job("a")).await.unwrap();
        let (run, mut updates) = (site.runs.next("a").await, handle.updates());
        until(&mut updates, |record| record.wait.is_some()).await;
        run.complete();
        assert_eq!(soon(handle.wait()).await.unwrap(), "a");
    }
    assert!(site.proxy.calls("status") >= 4);
    assert_eq!((site.proxy.calls("wait"), site.proxy.count("forrst.event")), (0, 0));
}

async fn every_transport_gives_progress_and_each_kind_of_end(db: Backend) {
    let mut site = Site::open(db.node()).await;
    for (via, round) in Via::ALL.into_iter().zip(1..) {
        let client = site.client(via);
        let handle = client.start(JOB, &job("a")).await.unwrap();
        let (run, mut updates) = (site.runs.next("a").await, handle.updates());
        until(&mut updates, |record| record.status == Status::Processing).await;
        run.op.progress(0.5, "half");
        until(&mut updates, |record| record.progress == Some(0.5)).await;
        run.complete();
        until(&mut updates, |record| record.status == Status::Completed).await;
        assert!(updates.next().await.is_none());
        assert_eq!(handle.wait().await.unwrap(), "a");

        let fail = async { site.runs.next("b").await.fail(Error::new("OUT_OF_STOCK", "none")) };
        let (outcome, ()) = tokio::join!(soon(client.call(JOB, &job("b"))), fail);
        let error = outcome.unwrap_err();
        assert!(matches!(error, Failure::Failed { .. }), "{via:?}: {error}");
        assert_eq!(*error.code().unwrap(), "OUT_OF_STOCK");
        let again = soon(client.attach(JOB, error.operation_id().unwrap()).wait()).await;
        assert_eq!(again.unwrap_err().errors(), error.errors());

        let handle = client.start(JOB, &job("c")).await.unwrap();
        let run = site.runs.next("c").await;
        let (outcome, cancelled) = tokio::join!(soon(handle.wait()), handle.cancel());
        assert_eq!(cancelled.unwrap().status, Status::Cancelled);
        assert!(matches!(outcome, Err(Failure::Cancelled { .. })), "{via:?}");
        run.complete();

        let unknown = soon(client.attach(JOB, "op_none").wait()).await.unwrap_err();
        assert_eq!(unknown.code(), Some(&ErrorCode::AsyncOperationNotFound));
        assert_eq!(client.stats().await.unwrap().counts[&Status::Failed], round);
        assert_eq!(client.list().count().await as u64, 3 * round);
    }
    // Only the four waits that began with an id alone had to poll.
    assert_eq!(site.proxy.calls("status"), 4);
}

async fn the_final_event_arrives_when_the_operation_ends_during_a_reconnect(db: Backend) {
    for via in Via::ALL {
        let mut site = Site::open(db.node()).await;
        let handle =
            with_new_tokens(via.builder(site.address)).start(JOB, &job("a")).await.unwrap();
        let (run, mut updates) = (site.runs.next("a").await, handle.updates());
        until(&mut updates, |record| record.status == Status::Processing).await;
        let rest = tokio::spawn(updates.try_collect::<Vec<_>>());

        let before = site.proxy.connections.load(SeqCst);
        site.proxy.cut();
        eventually(async || (site.proxy.connections.load(SeqCst) > before).then_some(())).await;
        run.complete();
        ended(&site.service, handle.id(), Status::Completed).await;
        site.proxy.mend();

        let rest = soon(rest).await.unwrap().unwrap();
        assert_eq!(rest.last().unwrap().status, Status::Completed, "{via:?}");
        assert_eq!(handle.wait().await.unwrap(), "a");
        if let Via::Socket = via {
            assert_eq!(site.proxy.count(r#""type":"snapshot""#), 2);
            assert_eq!((site.proxy.count("token-0"), site.proxy.count("token-1")), (1, 1));
        }
        site.service.shutdown().await;
    }
}

async fn a_socket_that_falls_silent_is_replaced(db: Backend) {
    let mut site = Site::open(db.node()).await;
    let client = Via::Socket.builder(site.address).transport_timeout(SECOND).build().unwrap();
    let handle = client.start(JOB, &job("a")).await.unwrap();
    let (run, mut updates) = (site.runs.next("a").await, handle.updates());
    until(&mut updates, |record| record.status == Status::Processing).await;
    site.proxy.freeze.notify_waiters();
    run.complete();
    until(&mut updates, |record| record.status == Status::Completed).await;
    assert!(site.proxy.connections.load(SeqCst) > 1);
}

async fn an_outage_longer_than_the_retry_window_is_a_poll_error(db: Backend) {
    let site = Site::open(db.node()).await;
    let client = Via::Socket.builder(site.address).retry_window(SECOND / 2).build().unwrap();
    let handle = client.start(JOB, &job("a")).await.unwrap();
    site.proxy.cut();
    let error = soon(handle.wait()).await.unwrap_err();
    assert!(matches!(error, Failure::Poll { .. }), "{error}");
    site.proxy.mend();
    assert!(!handle.status().await.unwrap().status.is_final());
}

async fn every_transport_refreshes_refused_credentials(db: Backend) {
    let node = db.node().authenticate(|head| async move {
        match head.headers.get("authorization").is_some_and(|it| it == "Bearer token-1") {
            true => Ok(Caller::new("a")),
            false => Err(Error::new(ErrorCode::Unauthorized, "the token has expired")),
        }
    });
    let site = Site::open(node).await;
    for via in Via::ALL {
        soon(with_new_tokens(via.builder(site.address)).call(NOTHING, &())).await.unwrap();
        let fixed = via.builder(site.address).bearer_token("token-1").build().unwrap();
        soon(fixed.call(NOTHING, &())).await.unwrap();
        let error = soon(site.client(via).call(NOTHING, &())).await.unwrap_err();
        let status = error.code().map(ErrorCode::http_status).or(error.http_status());
        assert_eq!(status, Some(401), "{via:?}: {error}");
    }
}

async fn every_transport_keeps_the_timeout_and_the_size_bound(db: Backend) {
    let site = Site::open(db.node()).await;
    for via in Via::ALL {
        let client = via.builder(site.address).max_response_bytes(2000).build().unwrap();
        let error = soon(client.call(LARGE, &())).await.unwrap_err();
        assert!(matches!(error, Failure::TooLarge { limit: 2000, .. }), "{via:?}: {error:?}");
        soon(client.call(NOTHING, &())).await.unwrap();

        let client = via.builder(site.address).transport_timeout(SECOND).build().unwrap();
        let error = soon(client.call(STUCK, &())).await.unwrap_err();
        assert!(error.to_string().contains("transport timeout of 1s"), "{via:?}: {error:?}");
    }
}

#[tokio::test]
async fn a_closed_port_is_unreachable_and_the_urls_secrets_stay_out_of_the_error() {
    let socket = TcpSocket::new_v4().unwrap();
    socket.bind(([127, 0, 0, 1], 0).into()).unwrap();
    for scheme in ["http", "https", "ws", "wss"] {
        let url = format!("{scheme}://a:sesame@{}/jsonrpc?sesame", socket.local_addr().unwrap());
        let client = Client::builder(url).jsonrpc(true).max_retries(0).build().unwrap();
        let error = soon(client.call(NOTHING, &())).await.unwrap_err();
        assert!(error.is_unreachable(), "{scheme}: {error:?}");
        assert!(!format!("{client:?} {error} {error:?}").contains("sesame"));
    }
}

#[tokio::test]
async fn a_handlers_own_rate_limit_is_not_taken_for_a_call_that_never_ran() {
    const LIMITED: Function<(), ()> = Function::new("test.limited", "1.0.0");
    let codes = [ErrorCode::RateLimited, ErrorCode::IdempotencyProcessing];
    for (code, details) in codes.iter().flat_map(|code| [(code, "{}"), (code, "[1]")]) {
        let mut object = forrst_server::ErrorObject::new(code.clone(), "a dependency says so");
        object.details = details.parse().ok();
        let runs = Arc::new(AtomicUsize::new(0));
        let node = Service::builder("test").state((runs.clone(), object));
        let node = node.function(LIMITED, |call, ()| {
            call.state().0.fetch_add(1, SeqCst);
            std::future::ready(Err(Error::from_object(call.state().1.clone())))
        });
        let server = node.start().await.unwrap().bind("127.0.0.1:0").await.unwrap();
        let client = Client::builder(server.url()).build().unwrap();
        tokio::spawn(server.run_until(std::future::pending()));
        let error = soon(client.call(LIMITED, &())).await.unwrap_err();
        assert_eq!((error.code(), runs.load(SeqCst)), (Some(code), 1), "{details}");
    }
}
