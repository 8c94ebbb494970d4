//! The rows of operations. Only [`transitions`] changes where one stands; the other files decide which
//! operations move, or read them.

mod accept;
mod backlog;
mod claim;
mod control;
mod copy;
mod enqueued;
mod lease;
mod list;
mod queues;
mod read;
mod reap;
mod remove;
mod slices;
pub(crate) mod transitions;

pub(crate) use self::{
    accept::{Accept, Accepted, Beginning},
    backlog::Backlog,
    claim::{Claim, Claimed, More},
    control::{CONTROL, Cancel, Cancelled, Delete, Deletion, Manner, lock},
    copy::DRAFT_TIME,
    enqueued::{Admit, Unchecked, Verdict},
    lease::{Finish, HELD, Heartbeat, Renew, Report, Standing, held},
    list::Listing,
    read::{AttemptRow, Inputs, OperationRow},
    reap::Reap,
    slices::LOGS,
    transitions::{New, REVISE, SUSPECT_LOSSES, Subject},
};
