//! What belongs to an operation or a call, beside its state.

mod callbacks;
mod keys;
mod logs;
mod messages;
mod steps;

pub(crate) use self::{
    callbacks::{Delivery, GiveUpCallbacks, SettleCallback, TakeCallbacks},
    keys::{KeyHeartbeat, PruneKeys, RenewKey, SettleKey, TakeKey},
    logs::{AppendLog, Line},
    messages::{MarkRead, Post, Posted},
    steps::{SaveStep, StepRow},
};
