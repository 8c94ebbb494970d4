//! Hands waiting operations to workers, in order of priority and arrival, within the limits.

mod gates;
mod line;
mod load;
mod pass;

pub(crate) use self::{
    gates::look_again,
    line::Turns,
    pass::{Claim, Claimed, More},
};
