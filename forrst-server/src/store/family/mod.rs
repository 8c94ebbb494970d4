//! Children and undos: starting them, reading their results, and all that follows from an end.

mod follow_up;
mod member;
mod restart;
mod results;
mod spawn;
mod tend;

pub(crate) use self::{
    follow_up::{FollowUp, FollowedUp},
    restart::Restart,
    results::ChildResult,
    spawn::{Spawn, Spawned},
};
