//! Bounds the answers that wait for one client, on a connection that runs calls side by side.
//!
//! Past a mark no call begins and none reads the store, which loses nothing. Only the application's
//! functions that are already running cannot be held up, so past a limit their answers are dropped.

use bytes::Bytes;
use forrst_core::ErrorCode;
use futures_util::FutureExt;
use http::Extensions;

use crate::{
    Error, Limits,
    store::{Charge, Gauge, Pace},
};

/// What a message counts beside its text, so that small ones are bounded too. An answer no larger
/// than this is never dropped.
pub(super) const OVERHEAD: usize = 8 << 10;

/// The size of an answer: room for the largest record, its result twice, and an echoed id.
pub(super) fn response_bytes(limits: &Limits) -> usize {
    let parts =
        [limits.record_bytes, limits.result_bytes, limits.result_bytes, limits.request_bytes];
    parts.into_iter().fold(1 << 20, usize::saturating_add)
}

/// The unsent answers of one connection. The default counts nothing, for HTTP/1.1, which has one
/// answer at a time.
#[derive(Clone, Default)]
pub(super) struct Unsent(Option<Account>);

#[derive(Clone)]
struct Account {
    pace: Pace,
    /// The parts of answers that are not whole yet. To wait for these to go would be a deadlock.
    unfinished: Gauge,
    limit: usize,
}

/// An answer's bytes, which count for as long as anything holds a part of them.
struct Counted {
    bytes: Vec<u8>,
    _charge: Charge,
}

impl AsRef<[u8]> for Counted {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

impl Unsent {
    pub(super) fn new(limits: &Limits) -> Self {
        let mark = response_bytes(limits);
        // No answer that had to wait for its turn is dropped.
        let limit = mark.saturating_mul(Pace::TURNS + 1);
        let (pace, unfinished) = (Pace::new(Gauge::new(mark)), Gauge::new(limit));
        Self(Some(Account { pace, unfinished, limit }))
    }

    /// That of the connection which a request came by.
    pub(super) fn of(extensions: &Extensions) -> Self {
        extensions.get().cloned().unwrap_or_default()
    }

    pub(super) fn is_full(&self) -> bool {
        self.0.as_ref().is_some_and(|it| it.pace.gauge.is_full())
    }

    /// Returns once a call may begin.
    pub(super) async fn room(&self) {
        if let Some(account) = &self.0 {
            Box::pin(account.pace.gauge.room()).await;
        }
    }

    /// Runs `work`, which has to charge its answer before it ends, at the client's pace.
    pub(super) fn paced<F: Future>(&self, work: F) -> impl Future<Output = F::Output> + use<F> {
        match &self.0 {
            Some(account) => account.pace.run(work).left_future(),
            None => work.right_future(),
        }
    }

    /// Fails, with what to answer instead, if there is no place for an answer of that size.
    pub(super) fn admit(&self, bytes: usize) -> Result<(), Error> {
        match &self.0 {
            Some(Account { pace, unfinished, limit })
                if bytes > OVERHEAD && pace.gauge.level() + unfinished.level() >= *limit =>
            {
                let message = format!(
                    "the call was carried out, but its answer is dropped: the connection has \
                     reached its limit of {limit} bytes of unread answers; make fewer calls at once"
                );
                Err(Error::new(ErrorCode::ResultTooLarge, message).with_detail("limit", limit))
            }
            _ => Ok(()),
        }
    }

    pub(super) fn charge(&self, bytes: usize) -> Option<Charge> {
        self.0.as_ref().map(|it| it.pace.gauge.charge(bytes + OVERHEAD))
    }

    /// Counts a part of an answer that cannot be sent yet.
    #[cfg(feature = "jsonrpc")]
    pub(super) fn charge_part(&self, bytes: usize) -> Option<Charge> {
        self.0.as_ref().map(|it| it.unfinished.charge(bytes))
    }

    /// Charges a part of an HTTP body until it has been written.
    pub(super) fn counted(&self, bytes: impl Into<Vec<u8>>) -> Bytes {
        let mut bytes = bytes.into();
        match self.charge(bytes.len()) {
            Some(_charge) => {
                bytes.shrink_to_fit();
                Bytes::from_owner(Counted { bytes, _charge })
            }
            None => bytes.into(),
        }
    }
}
