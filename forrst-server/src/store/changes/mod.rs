//! How a node learns of changes: from its own commits, and by reading those of others.

mod feed;
mod signals;

pub(crate) use self::{
    feed::{Feed, News},
    signals::{Signals, Watcher},
};
