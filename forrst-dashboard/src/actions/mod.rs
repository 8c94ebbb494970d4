//! What happens when a form is sent. An action that succeeds leads to a page, so a reload does not repeat it.

pub(crate) mod bulk;
pub(crate) mod pause;
pub(crate) mod schedules;
pub(crate) mod send;
pub(crate) mod session;
pub(crate) mod share;
pub(crate) mod start;
pub(crate) mod steer;
