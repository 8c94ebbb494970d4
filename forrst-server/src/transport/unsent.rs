//! Bounds the answers that wait for one client, on a connection that runs calls side by side.
//!
//! Past a mark no call begins and none reads the store, which loses nothing. Only the application's
//! functions that are already running cannot be held up, so past a limit their answers are dropped.

use bytes::Bytes;
use forrst_core::ErrorCode;
use http::Extensions;

use crate::{
    Error, Limits, Service,
    service::{Buffers, Held, OVERHEAD},
    store::{Charge, Gauge, Pace},
};

/// The size of an answer: room for the largest record, its result twice, and an echoed id.
pub(super) fn response_bytes(limits: &Limits) -> usize {
    let parts =
        [limits.record_bytes, limits.result_bytes, limits.result_bytes, limits.request_bytes];
    parts.into_iter().fold(1 << 20, usize::saturating_add)
}

/// The unsent answers of one connection.
#[derive(Clone)]
pub(super) struct Unsent {
    node: Buffers,
    /// HTTP/1.1 has one answer at a time, and needs none.
    account: Option<Account>,
}

/// Bytes that count for their connection and for the node, until this is dropped.
pub(super) struct Charged {
    _connection: Option<Charge>,
    _node: Held,
}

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
    _charge: Charged,
}

impl AsRef<[u8]> for Counted {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

impl Unsent {
    pub(super) fn new(service: &Service) -> Self {
        let mark = response_bytes(&service.settings().limits);
        // No answer that had to wait for its turn is dropped.
        let limit = mark.saturating_mul(Pace::TURNS + 1);
        let (pace, unfinished) = (Pace::new(Gauge::new(mark)), Gauge::new(limit));
        Self { node: service.buffers().clone(), account: Some(Account { pace, unfinished, limit }) }
    }

    /// That of the connection which a request came by.
    pub(super) fn of(service: &Service, extensions: &Extensions) -> Self {
        let account = extensions.get::<Self>().and_then(|it| it.account.clone());
        Self { node: service.buffers().clone(), account }
    }

    pub(super) fn is_full(&self) -> bool {
        self.account.as_ref().is_some_and(|it| it.pace.gauge.is_full())
    }

    /// Returns once a call may begin.
    pub(super) async fn room(&self) {
        if let Some(account) = &self.account {
            Box::pin(account.pace.gauge.room()).await;
        }
    }

    /// Runs `work`, which has to charge its answer before it ends, at the client's pace.
    pub(super) fn paced<F: Future>(&self, work: F) -> impl Future<Output = F::Output> + use<F> {
        Pace::run(self.account.as_ref().map(|it| it.pace.clone()), work)
    }

    /// Fails, with what to answer instead, if there is no place for an answer of that size.
    pub(super) fn admit(&self, bytes: usize) -> Result<(), Error> {
        match &self.account {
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

    pub(super) fn charge(&self, bytes: usize) -> Charged {
        let _connection = self.account.as_ref().map(|it| it.pace.gauge.charge(bytes + OVERHEAD));
        Charged { _connection, _node: self.node.hold(bytes) }
    }

    /// Counts a part of an answer that cannot be sent yet.
    #[cfg(feature = "jsonrpc")]
    pub(super) fn charge_part(&self, bytes: usize) -> Charged {
        let _connection = self.account.as_ref().map(|it| it.unfinished.charge(bytes));
        Charged { _connection, _node: self.node.hold(bytes) }
    }

    /// Charges a part of an HTTP body until it has been written.
    pub(super) fn counted(&self, bytes: impl Into<Vec<u8>>) -> Bytes {
        let mut bytes = bytes.into();
        // Over HTTP/1.1 the system takes a small one at once.
        if self.account.is_none() && bytes.len() <= OVERHEAD {
            return bytes.into();
        }
        bytes.shrink_to_fit();
        Bytes::from_owner(Counted { _charge: self.charge(bytes.len()), bytes })
    }
}
