//! Durable state, which only the engine uses. Every rule is written once, in SQL that each database
//! understands; a backend only runs statements.

mod backend;
mod changes;
mod counts;
mod family;
mod fleet;
mod location;
mod operations;
mod parts;
mod sql;
mod stakes;
#[cfg(all(test, feature = "sqlite", feature = "postgres"))]
mod tests;

#[cfg(feature = "postgres")]
pub use self::backend::Postgres;
#[cfg(feature = "commands")]
pub(crate) use self::location::Site;
pub use self::location::Store;
pub(crate) use self::{
    changes::{Feed, News, Signals, Watcher},
    family::{ChildResult, FollowUp, FollowedUp, Restart, Spawn, Spawned},
    fleet::{
        Change, Deregister, EditSchedule, Edited, PauseFunction, Register, ScheduleRow,
        ScheduleStub, SetWindow, Tick, Ticked, Window,
    },
    operations::{
        Accept, Accepted, Admit, AttemptRow, Backlog, Beginning, Cancel, Cancelled, Claim, Claimed,
        DRAFT_TIME, Delete, Deletion, Extend, Finish, Heads, Heartbeat, Inputs, Leased, Manner,
        More, New, OperationRow, PastAttempt, Reap, Receipt, Renew, Report, Resume, Resumed,
        SUSPECT_LOSSES, Search, Standing, Subject, Turns, Unchecked, Verdict,
    },
    parts::{
        AddChunk, AddShare, AppendLog, Arrivals, ArtifactRow, Decide, Delivery, Discard, Emit,
        GiveUpCallbacks, GiveUpFile, GiveUpNotices, Letter, Line, MarkRead, Notice, NoticeKind,
        Post, Posted, PruneKeys, Publish, Published, Relabel, ReplayRow, ReplaySearch,
        RevokeShares, SaveStep, SettleCallback, SettleKey, SettleNotice, ShareAdded, StepRow,
        TakeCallbacks, TakeKey, TakeNotices, Trigger,
    },
    sql::{
        Damaged, Db, OrDefault, Outage, Pulse, Retries, StoreError, Thread, Weight, Write, millis,
    },
    stakes::{
        Bid, CancelToken, Count, Enter, Entered, Leave, PruneStakes, ReleaseLock, Released,
        ReportUsage, TokenCancelled,
    },
};
