//! The operations that a list or a search finds, page after page.

use std::{
    collections::HashSet,
    fmt,
    hash::BuildHasher,
    pin::Pin,
    task::{self, Poll},
};

use forrst_core::{
    Context, Function, Status,
    extension::{ListItem, Page},
    operations::{Filter, SearchArguments},
};
use futures_util::{
    Stream, StreamExt, TryStreamExt,
    stream::{self, BoxStream},
};

use crate::{Client, Error, client::invocation};

/// A stream of operations, newest first. It ends after the last, or after an error.
///
/// Setting a filter starts it from the top.
#[must_use = "nothing is sent until the stream is polled"]
pub struct List {
    client: Client,
    /// `list` or `search`. The arguments of the first are a part of those of the second.
    function: &'static str,
    arguments: SearchArguments,
    items: Option<BoxStream<'static, Result<ListItem, Error>>>,
}

impl List {
    pub(crate) fn new(client: Client, function: &'static str, filter: Filter) -> Self {
        Self { client, function, arguments: filter.into(), items: None }
    }

    /// Only operations with this status. Repeat it to allow several, which servers of other
    /// projects may refuse.
    pub fn status(mut self, status: Status) -> Self {
        let earlier = self.arguments.filter.status.statuses().iter().copied();
        self.arguments.filter.status = earlier.chain([status]).collect();
        Self { items: None, ..self }
    }

    /// Only operations of the function with this name.
    pub fn function(mut self, name: impl Into<String>) -> Self {
        self.arguments.filter.function = Some(name.into());
        Self { items: None, ..self }
    }

    /// How many operations one request asks for. To bound the whole stream, use `take`.
    pub fn page_size(mut self, size: u64) -> Self {
        self.arguments.limit = Some(size);
        Self { items: None, ..self }
    }
}

struct Pager {
    client: Client,
    function: &'static str,
    arguments: SearchArguments,
    /// Hashes of the cursors so far, since a cursor can be of any length.
    seen: HashSet<u64>,
}

impl Pager {
    /// The next page, and the pager again if there is another.
    async fn turn(mut self) -> Result<(Vec<ListItem>, Option<Self>), Error> {
        let call = invocation(Function::<_, Page>::new(self.function, "1.0.0"), &self.arguments)?;
        let page: Page =
            self.client.ask(&call, &Context::default(), &mut self.client.retrier()).await?;
        let Some(cursor) = page.next_cursor else { return Ok((page.operations, None)) };
        if !self.seen.insert(self.seen.hasher().hash_one(&cursor)) {
            return Err(Error::protocol("the list repeats a cursor, so it would never end"));
        }
        self.arguments.cursor = Some(cursor);
        Ok((page.operations, Some(self)))
    }

    fn items(self) -> BoxStream<'static, Result<ListItem, Error>> {
        let pages = stream::try_unfold(Some(self), |pager| async move {
            match pager {
                Some(pager) => pager.turn().await.map(Some),
                None => Ok(None),
            }
        });
        pages.map_ok(|page| stream::iter(page).map(Ok)).try_flatten().fuse().boxed()
    }
}

impl Stream for List {
    type Item = Result<ListItem, Error>;

    fn poll_next(self: Pin<&mut Self>, cx: &mut task::Context<'_>) -> Poll<Option<Self::Item>> {
        let Self { client, function, arguments, items } = self.get_mut();
        let begin = || {
            let (client, arguments) = (client.clone(), arguments.clone());
            Pager { client, function, arguments, seen: HashSet::new() }.items()
        };
        items.get_or_insert_with(begin).poll_next_unpin(cx)
    }
}

impl fmt::Debug for List {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("List").field("arguments", &self.arguments).finish_non_exhaustive()
    }
}
