//! What a person sees: lines, tables and progress bars.

pub(crate) mod destination;
pub(crate) mod exit;
pub(crate) mod interrupt;
pub(crate) mod output;
pub(crate) mod overview;
pub(crate) mod phrases;
pub(crate) mod progress;
pub(crate) mod report;
pub(crate) mod schedule;
pub(crate) mod screen;
pub(crate) mod table;
pub(crate) mod timeline;
pub(crate) mod tree;
