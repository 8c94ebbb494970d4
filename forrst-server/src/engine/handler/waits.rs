//! The waits that a handler has open, and whether it is doing anything beside them.

use std::{collections::BTreeMap, sync::Arc};

use forrst_core::{Question, RawJson, WaitReason};
use parking_lot::Mutex;
use tokio::{sync::Notify, time::Instant};

use super::request::{Entry, PATIENCE, Requests};
use crate::store::Arrivals;

pub(super) struct Wait {
    pub(super) step: String,
    pub(super) awaited: Awaited,
    pub(super) until: Option<i64>,
}

pub(super) enum Awaited {
    Time(WaitReason),
    /// One of that type.
    Message {
        kind: String,
        question: Option<Box<Question>>,
    },
    /// Outside a race, nothing depends on whether they end before another wait does.
    Children {
        is_contested: bool,
    },
    /// The moment at which the handler can be dropped, to begin again with these arguments.
    Restart(Arc<RawJson>),
}

/// What ends a wait.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Offer {
    Time,
    /// The one with that number.
    Message(i64),
    Children,
}

impl Wait {
    /// What has ended it by `now`, and when.
    pub(super) fn end(&self, arrivals: &Arrivals, now: i64) -> Option<(i64, Offer)> {
        let arrived = match &self.awaited {
            Awaited::Message { kind, .. } => {
                arrivals.messages.get(kind).map(|(seq, at)| (*at, Offer::Message(*seq)))
            }
            Awaited::Children { .. } => {
                arrivals.broods.get(&self.step).map(|at| (*at, Offer::Children))
            }
            Awaited::Time(_) | Awaited::Restart(_) => None,
        };
        let in_time = arrived.filter(|(at, _)| self.until.is_none_or(|until| *at <= until));
        in_time.or(self.until.filter(|until| *until <= now).map(|until| (until, Offer::Time)))
    }
}

#[derive(Default)]
pub(crate) struct Waits {
    state: Mutex<State>,
    requests: Requests,
    /// Tells the driver of each change while a wait is open.
    pub(super) changed: Notify,
}

#[derive(Default)]
struct State {
    /// In the order in which they were opened.
    open: BTreeMap<u64, Open>,
    /// Counts every change, and those of `open` alone.
    changes: u64,
    openings: u64,
    work: usize,
}

struct Open {
    wait: Arc<Wait>,
    stage: Stage,
    offered: Arc<Notify>,
}

#[derive(Clone, Copy)]
enum Stage {
    Waiting,
    Offered(Offer, Instant),
    /// It is saving its outcome.
    Ending(Instant),
}

/// What the driver can do.
pub(super) enum Outlook {
    /// Nothing before a change, or before that time.
    Blocked(Option<Instant>),
    Clear(View),
}

pub(super) struct View {
    pub(super) waits: Vec<(u64, Arc<Wait>)>,
    /// Whether a step is running, or the like.
    pub(super) is_busy: bool,
    changes: u64,
    openings: u64,
}

impl Waits {
    fn change<T>(&self, change: impl FnOnce(&mut State) -> T) -> T {
        let mut state = self.state.lock();
        let result = change(&mut state);
        state.changes += 1;
        if !state.open.is_empty() {
            self.changed.notify_one();
        }
        result
    }

    pub(super) fn open(&self, wait: Wait) -> Opened<'_> {
        let offered = Arc::<Notify>::default();
        let open = Open { wait: Arc::new(wait), stage: Stage::Waiting, offered: offered.clone() };
        let id = self.change(|state| {
            state.openings += 1;
            state.open.insert(state.openings, open);
            state.openings
        });
        Opened { waits: self, id, offered }
    }

    /// Keeps the handler from being dropped.
    pub(super) fn work(&self) -> Busy<'_> {
        self.change(|state| state.work += 1);
        Busy(self)
    }

    /// Whether a wait is open, and no more than `work` goes on beside it.
    #[cfg(all(feature = "commands", unix))]
    pub(super) fn would_suspend_without(&self, work: usize) -> bool {
        let state = self.state.lock();
        !state.open.is_empty() && state.work <= work
    }

    /// Runs a request to the store. No wait ends meanwhile, as another may be about to open.
    pub(super) async fn request<T>(
        &self,
        entry: Arc<Entry>,
        request: impl Future<Output = T>,
    ) -> T {
        self.change(|_| self.requests.add(&entry));
        let _over = Asking(self);
        // It is dropped first, so that the driver finds it gone when it is told.
        let entry = entry;
        entry.0.clone().run(request).await
    }

    /// Waits end one at a time, so that the earliest wins whatever the handler has put them into.
    pub(super) fn outlook(&self) -> Outlook {
        let (state, now) = (self.state.lock(), Instant::now());
        let mut waits = Vec::new();
        for (id, open) in &state.open {
            match open.stage {
                Stage::Waiting => waits.push((*id, open.wait.clone())),
                Stage::Offered(_, at) | Stage::Ending(at) if at + PATIENCE <= now => {}
                Stage::Offered(_, at) | Stage::Ending(at) => {
                    return Outlook::Blocked(Some(at + PATIENCE));
                }
            }
        }
        if waits.is_empty() {
            return Outlook::Blocked(None);
        }
        if self.requests.hold_up() {
            return Outlook::Blocked(Some(now + PATIENCE));
        }
        Outlook::Clear(View {
            waits,
            is_busy: state.work > 0,
            changes: state.changes,
            openings: state.openings,
        })
    }

    /// Makes the offers, unless a wait has been opened or closed since `view`.
    pub(super) fn offer(&self, view: &View, offers: &[(u64, Offer)]) {
        let mut state = self.state.lock();
        if state.openings != view.openings {
            return;
        }
        for (id, open) in &mut state.open {
            if let Some((_, offer)) = offers.iter().find(|(to, _)| to == id) {
                open.stage = Stage::Offered(*offer, Instant::now());
                open.offered.notify_one();
            } else if let Stage::Offered(unwanted @ Offer::Message(_), _) = open.stage
                && offers.iter().any(|(_, offer)| *offer == unwanted)
            {
                open.stage = Stage::Waiting;
            }
        }
    }

    /// Calls `close` if nothing has happened since `view`, and lets nothing happen meanwhile.
    pub(super) fn if_unchanged(&self, view: &View, close: impl FnOnce()) -> bool {
        let state = self.state.lock();
        (state.changes == view.changes).then(close).is_some()
    }
}

pub(crate) struct Busy<'a>(&'a Waits);

impl Drop for Busy<'_> {
    fn drop(&mut self) {
        self.0.change(|state| state.work -= 1);
    }
}

struct Asking<'a>(&'a Waits);

impl Drop for Asking<'_> {
    fn drop(&mut self) {
        self.0.change(|_| ());
    }
}

/// A wait, which is open until this is dropped.
pub(super) struct Opened<'a> {
    waits: &'a Waits,
    id: u64,
    offered: Arc<Notify>,
}

impl Opened<'_> {
    /// Waits for an offer. To call it again turns the last one down.
    pub(super) async fn offer(&self) -> Offer {
        loop {
            let taken = self.waits.change(|state| {
                let stage = &mut state.open.get_mut(&self.id)?.stage;
                let offer = if let Stage::Offered(offer, _) = *stage { Some(offer) } else { None };
                *stage = offer.map_or(Stage::Waiting, |_| Stage::Ending(Instant::now()));
                offer
            });
            match taken {
                Some(offer) => return offer,
                None => self.offered.notified().await,
            }
        }
    }
}

impl Drop for Opened<'_> {
    fn drop(&mut self) {
        self.waits.change(|state| {
            state.openings += 1;
            state.open.remove(&self.id);
        });
    }
}
