//! What belongs to an operation or a call, beside its state.

mod callbacks;
mod keys;
mod labels;
mod logs;
mod messages;
mod news;
mod steps;

pub(crate) use self::{
    callbacks::{Delivery, GiveUpCallbacks, SettleCallback, TakeCallbacks},
    keys::{KeyHeartbeat, PruneKeys, RenewKey, SettleKey, TakeKey},
    labels::Relabel,
    logs::{AppendLog, Line},
    messages::{Discard, Letter, MarkRead, Post, Posted},
    news::Arrivals,
    steps::{Decide, SaveStep, StepRow},
};
