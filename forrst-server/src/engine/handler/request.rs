//! A handler's request to the store, during which none of its waits ends and no rival branch is polled.
//!
//! A handler may stop polling a future half way, as a buffered stream does with those that it has begun.
//! So a request holds nothing up once its answer has been left lying for a while.

use std::{
    future::poll_fn,
    pin::pin,
    sync::{Arc, Weak},
    task::{Context, Wake, Waker},
    time::Duration,
};

use futures_util::task::AtomicWaker;
use parking_lot::Mutex;
use tokio::time::Instant;

/// A future that has been woken and is not polled within this time is one that the handler has put aside.
pub(super) const PATIENCE: Duration = Duration::from_secs(1);

#[derive(Default)]
pub(super) struct Request {
    state: Mutex<State>,
    waker: AtomicWaker,
}

#[derive(Default, Clone, Copy)]
enum State {
    #[default]
    UnderWay,
    Woken,
    /// It was found woken at that time. The waker cannot note one, since its thread may have another clock.
    Lying(Instant),
}

impl Wake for Request {
    fn wake(self: Arc<Self>) {
        *self.state.lock() = State::Woken;
        self.waker.wake();
    }
}

impl Request {
    pub(super) async fn run<T>(self: Arc<Self>, work: impl Future<Output = T>) -> T {
        let (mut work, waker) = (pin!(work), Waker::from(self.clone()));
        poll_fn(|cx| {
            self.waker.register(cx.waker());
            *self.state.lock() = State::UnderWay;
            work.as_mut().poll(&mut Context::from_waker(&waker))
        })
        .await
    }

    fn holds_up(&self) -> bool {
        let mut state = self.state.lock();
        match *state {
            State::Woken => *state = State::Lying(Instant::now()),
            State::Lying(since) => return since.elapsed() < PATIENCE,
            State::UnderWay => {}
        }
        true
    }
}

/// The requests of a handler, or of one of its races. Each is there until its [`Entry`] is dropped.
#[derive(Default)]
pub(super) struct Requests(Mutex<Vec<Weak<Entry>>>);

pub(super) struct Entry(pub(super) Arc<Request>);

impl Requests {
    pub(super) fn add(&self, entry: &Arc<Entry>) {
        let mut all = self.0.lock();
        all.retain(|it| it.strong_count() > 0);
        all.push(Arc::downgrade(entry));
    }

    pub(super) fn hold_up(&self) -> bool {
        self.0.lock().iter().filter_map(Weak::upgrade).any(|it| it.0.holds_up())
    }
}
