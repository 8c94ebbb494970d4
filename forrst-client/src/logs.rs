//! An operation's log, page after page.

use std::{
    fmt,
    pin::Pin,
    sync::Arc,
    task::{self, Poll},
    time::Duration,
};

use forrst_core::{
    Record, Status,
    operations::{LOGS, LogEntry, LogPage, LogsArguments},
};
use futures_util::{
    Stream, StreamExt, TryStreamExt,
    future::BoxFuture,
    stream::{self, BoxStream},
};
use tokio::time::{Instant, sleep, timeout};

use crate::{
    Error, client::invocation, follow::Follower, retry::Kind, schedule::backoff, watch::end_of,
};

/// The most that a server gives, so a page with less than was asked for is the log's end.
const MAX_PAGE: u64 = 1000;
/// The longest pause between looks at a quiet log.
const LONGEST_PAUSE: Duration = Duration::from_secs(1);
/// A record is final as soon as it is cancelled, and does not say when the handler has stopped.
const LAST_WORDS: Duration = Duration::from_secs(2);

/// What a [`Logs`] stream gives.
#[derive(Debug, Clone, PartialEq)]
pub enum LogItem {
    /// The next entry.
    Entry(LogEntry),
    /// This many entries belong here, and the server no longer keeps them.
    Dropped(u64),
}

/// A stream of an operation's log, oldest first. It ends at the log's end, or after an error.
///
/// A setter starts it anew.
#[must_use = "nothing is sent until the stream is polled"]
pub struct Logs {
    query: Query,
    items: Option<BoxStream<'static, Result<LogItem, Error>>>,
}

impl Logs {
    pub(crate) fn new(follower: Arc<Follower>) -> Self {
        Self::of(Query { follower, after: 0, tail: None, page_size: MAX_PAGE, follow: false })
    }

    fn of(query: Query) -> Self {
        Self { query, items: None }
    }

    /// Only entries whose `seq` is past this one.
    pub fn after(self, seq: u64) -> Self {
        Self::of(Query { after: seq, ..self.query })
    }

    /// Begins this many entries before the log's end.
    pub fn tail(self, entries: u64) -> Self {
        Self::of(Query { tail: Some(entries), ..self.query })
    }

    /// How many entries one request asks for: from 1 to 1,000, which is the default.
    pub fn page_size(self, size: u64) -> Self {
        Self::of(Query { page_size: size.clamp(1, MAX_PAGE), ..self.query })
    }

    /// Waits for new entries until the operation has ended. A cancelled handler may still write
    /// some, so after a cancellation the stream goes on until the log is quiet for two seconds.
    pub fn follow(self, follow: bool) -> Self {
        Self::of(Query { follow, ..self.query })
    }

    /// One page in place of the stream. Its `next` is the [`after`](Self::after) of the next page.
    pub async fn page(self) -> Result<LogPage, Error> {
        self.query.page(Kind::Repeatable).await
    }
}

#[derive(Debug, Clone)]
struct Query {
    follower: Arc<Follower>,
    after: u64,
    tail: Option<u64>,
    page_size: u64,
    follow: bool,
}

impl Query {
    async fn page(&self, kind: Kind) -> Result<LogPage, Error> {
        let Follower { client, id, context, .. } = &*self.follower;
        let mut arguments = LogsArguments::new(id.clone());
        arguments.after = Some(self.after);
        arguments.tail = self.tail;
        arguments.limit = Some(self.page_size);
        let call = invocation(LOGS, &arguments)?;
        let page = client.ask_as(kind, &call, context, &[], &mut client.retrier()).await;
        let page: LogPage = page.map_err(|error| self.follower.unread(error))?;
        if page.next < self.after || (page.next == self.after && !page.entries.is_empty()) {
            return Err(Error::protocol("the log's next does not advance, so it would never end"));
        }
        Ok(page)
    }
}

enum Phase {
    /// The operation may write more, until this gives its final record.
    Running(BoxFuture<'static, Result<Record, Error>>),
    /// It was cancelled, and this is when the last sign of its handler came.
    Stopping(Instant),
    /// What the log holds now is all that is wanted.
    Draining,
}

struct Reader {
    query: Query,
    phase: Phase,
    kind: Kind,
    /// The entries that a tail which is not followed may still give.
    left: u64,
    caught_up: bool,
    quiet_looks: u32,
}

impl Reader {
    fn new(query: Query) -> Self {
        let (phase, left) = match query.follow {
            true => (Phase::Running(Box::pin(end_of(query.follower.clone()))), u64::MAX),
            false => (Phase::Draining, query.tail.unwrap_or(u64::MAX)),
        };
        Self { query, phase, kind: Kind::Repeatable, left, caught_up: false, quiet_looks: 0 }
    }

    /// Waits until the log may hold more. False if it never will.
    async fn pause(&mut self) -> Result<bool, Error> {
        let pause = backoff(self.quiet_looks, rand::random::<f64>()).min(LONGEST_PAUSE);
        match &mut self.phase {
            Phase::Draining => return Ok(false),
            Phase::Stopping(heard) => {
                sleep(pause.min(LAST_WORDS.saturating_sub(heard.elapsed()))).await;
            }
            Phase::Running(end) => {
                if let Ok(record) = timeout(pause, end).await {
                    self.quiet_looks = 0;
                    self.phase = match record?.status {
                        Status::Cancelled => Phase::Stopping(Instant::now()),
                        _ => Phase::Draining,
                    };
                }
            }
        }
        Ok(true)
    }

    async fn turn(mut self) -> Result<Option<(Vec<LogItem>, Self)>, Error> {
        if self.caught_up && !self.pause().await? {
            return Ok(None);
        }
        let asked = Instant::now();
        let LogPage { mut entries, next, dropped, .. } = self.query.page(self.kind).await?;
        (self.query.after, self.query.tail) = (next, None);
        // An outage is ridden out only once the server has answered, so a wrong URL fails soon.
        if self.query.follow {
            self.kind = Kind::Poll;
        }
        self.quiet_looks = if entries.is_empty() { self.quiet_looks.saturating_add(1) } else { 0 };
        if let Phase::Stopping(heard) = &mut self.phase {
            if !entries.is_empty() {
                *heard = Instant::now();
            } else if asked >= *heard + LAST_WORDS {
                self.phase = Phase::Draining;
            }
        }
        self.left = self.left.saturating_sub(dropped);
        entries.truncate(usize::try_from(self.left).unwrap_or(usize::MAX));
        self.left -= entries.len() as u64;
        self.caught_up = self.left == 0 || (entries.len() as u64) < self.query.page_size;
        let gap = (dropped > 0).then_some(LogItem::Dropped(dropped));
        Ok(Some((gap.into_iter().chain(entries.into_iter().map(LogItem::Entry)).collect(), self)))
    }
}

impl Stream for Logs {
    type Item = Result<LogItem, Error>;

    fn poll_next(self: Pin<&mut Self>, cx: &mut task::Context<'_>) -> Poll<Option<Self::Item>> {
        let Self { query, items } = self.get_mut();
        let begin = || {
            let pages = stream::try_unfold(Reader::new(query.clone()), Reader::turn);
            pages.map_ok(|page| stream::iter(page).map(Ok)).try_flatten().fuse().boxed()
        };
        items.get_or_insert_with(begin).poll_next_unpin(cx)
    }
}

impl fmt::Debug for Logs {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Logs").field("id", &self.query.follower.id).finish_non_exhaustive()
    }
}
