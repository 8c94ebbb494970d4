//! Rate limits, quotas, locks and cancellation tokens, across nodes.

mod desk;
mod staked;

pub(crate) use self::{
    desk::{Desk, watch_tokens},
    staked::Staked,
};
