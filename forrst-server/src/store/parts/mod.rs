//! What belongs to an operation or a call, beside its state.

mod artifacts;
mod callbacks;
mod keys;
mod labels;
mod logs;
mod messages;
mod news;
mod notices;
mod replays;
mod shares;
mod steps;

pub(crate) use self::{
    artifacts::{AddChunk, ArtifactRow, GiveUpFile, Publish, Published},
    callbacks::{Delivery, GiveUpCallbacks, SettleCallback, TakeCallbacks},
    keys::{PruneKeys, SettleKey, TakeKey},
    labels::Relabel,
    logs::{AppendLog, Line},
    messages::{Discard, Letter, MarkRead, Post, Posted},
    news::Arrivals,
    notices::{Emit, GiveUpNotices, Notice, NoticeKind, SettleNotice, TakeNotices},
    replays::{ReplayRow, ReplaySearch, Trigger},
    shares::{AddShare, RevokeShares, ShareAdded},
    steps::{Decide, SaveStep, StepRow},
};
