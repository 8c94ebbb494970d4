//! Asks the library about one setting, so that its refusal has a line.

use forrst_server::{Builder, Service};

use super::document::{Entry, Result};

/// A service with no store and no listener starts nothing.
pub(super) async fn tried<T: Clone>(
    entry: &Entry<'_>,
    value: T,
    set: fn(Builder, T) -> Builder,
) -> Result<T> {
    let started = set(Service::builder("forrst"), value.clone()).start().await;
    started.map(|_| value).map_err(|why| entry.wrong(why))
}
