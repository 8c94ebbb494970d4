//! The loops that keep operations moving. They run on the store's own threads, so a handler that
//! blocks the application's does not cost anyone a lease.

pub(super) mod claim;
pub(super) mod enqueued;
pub(super) mod follow;
pub(super) mod follow_up;
pub(super) mod heartbeat;
pub(super) mod measure;
pub(super) mod upkeep;
