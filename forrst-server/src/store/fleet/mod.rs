//! What all nodes share beside operations: schedules, pauses, and the list of themselves.

mod nodes;
mod pauses;
mod schedules;
mod tick;
mod windows;

pub(crate) use self::{
    nodes::{Deregister, Register},
    pauses::PauseFunction,
    schedules::{Change, EditSchedule, Edited, ScheduleRow, ScheduleStub},
    tick::{Tick, Ticked},
    windows::{SetWindow, Window},
};
