//! Delivers callbacks, apart from the workers.

mod courier;
mod destination;
mod key;
mod letter;
mod receivers;
mod schedule;
mod sender;

pub(crate) use self::{
    courier::{Courier, give_up_on_untaken},
    sender::Sender,
};
