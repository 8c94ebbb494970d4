//! The life of an operation: every change of its phase, and what follows from each.
//!
//! ```text
//!  enter.rs     create ──► ready, running, delayed, held, or a draft that `publish` makes ready
//!               enqueue in SQL ──► unchecked ──admit──► ready or delayed
//!               held ──let_in──► ready
//!
//!  queue.rs     ready ──park──► parked ──unpark──► ready ──start──► running
//!               delayed, waiting ──wake──► ready        waiting ──notify──► ready
//!
//!  pause.rs     running ──again──► ready or delayed     running ──suspend──► waiting or ready
//!
//!  leave.rs     any of these ──end──► done ──remove──► gone
//!               running ──end, by a cancel──► stopping ──release──► done
//!               With a parent, children or undos, it is settling in between ──settle──► done
//! ```
//!
//! Each statement has the phase that it leaves, and the token, in its `WHERE` clause. So a transition
//! from a state that has passed does nothing, and says so.

mod duties;
mod enter;
mod leave;
mod pause;
mod queue;
mod subject;

pub(crate) use self::{
    enter::{Admission, Entry, New, admit, create, let_in, publish},
    leave::{
        Ending, Handler, REMOVABLE, end, expire, keep_from_now, kill, release, remove, settle,
    },
    pause::{Again, Suspend, again, suspend},
    queue::{Pick, STARTABLE, SUSPECT_LOSSES, hurry, notify, park, start, unpark, wake},
    subject::{REVISE, Subject},
};
