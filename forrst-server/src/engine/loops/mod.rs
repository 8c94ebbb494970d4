//! The loops that keep operations moving.

pub(crate) mod keeper;
