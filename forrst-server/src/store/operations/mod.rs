//! The rows of operations. Only [`transitions`] changes where one stands; the other files decide which
//! operations move, or read them.

mod accept;
mod backlog;
mod claim;
mod control;
mod copy;
mod enqueued;
mod files;
mod floor;
mod heads;
mod history;
mod lease;
mod oldest;
mod queues;
mod read;
mod reap;
mod receipt;
mod remove;
mod renewal;
mod search;
mod slices;
pub(crate) mod transitions;

pub(crate) use self::{
    accept::{Accept, Accepted, Beginning},
    backlog::Backlog,
    claim::{Claim, Claimed, More, Turns, look_again},
    control::{CONTROL, Cancel, Cancelled, Delete, Deletion, Locked, Manner, lock, lock_all},
    copy::{DRAFT_TIME, Resume, Resumed},
    enqueued::{Admit, Unchecked, Verdict},
    heads::Heads,
    history::PastAttempt,
    lease::{Finish, HELD, Renew, Report, Standing, held},
    read::{AttemptRow, Inputs, OperationRow, UNEXPIRED},
    reap::Reap,
    receipt::Receipt,
    renewal::{Extend, Heartbeat, Leased, Renewals},
    search::Search,
    slices::{LOGS, RESULTS, STEPS},
    transitions::{New, REVISE, SUSPECT_LOSSES, Subject},
};
