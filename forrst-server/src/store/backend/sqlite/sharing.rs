//! Shares the file's one write lock between processes. SQLite keeps no queue for it, so left alone
//! a busy writer takes it again before anyone who waits has noticed that it was free.

use std::{
    cell::Cell,
    thread::sleep,
    time::{Duration, Instant},
};

use crate::store::sql::Result;

/// How long a statement waits for another process's transaction.
pub(super) const BUSY_TIMEOUT: Duration = Duration::from_secs(5);

/// The longest pause between two tries for the lock, and so the gap that lets a waiter in.
const GAP: Duration = Duration::from_millis(1);

/// How long a writer keeps a shared file before it leaves a gap.
const TURN: Duration = Duration::from_millis(20);

/// How long a file counts as shared after another connection's write.
const SHARED_FOR: Duration = Duration::from_secs(60);

/// Makes each statement wait for another connection's lock. SQLite's own handler would soon try
/// only ten times a second.
pub(super) fn wait_for_locks(connection: &mut rusqlite::Connection) -> Result<()> {
    Ok(connection.busy_handler(Some(try_again))?)
}

/// Pauses after that many tries for a lock, and says whether there is time for another.
pub(super) fn try_again(tries: i32) -> bool {
    thread_local!(static BEGAN: Cell<Instant> = Instant::now().into());
    if tries == 0 {
        BEGAN.set(Instant::now());
    }
    sleep(GAP.mul_f64(rand::random::<f64>()));
    BEGAN.get().elapsed() < BUSY_TIMEOUT
}

/// Leaves gaps between the transactions of one writer, but only while others write too.
#[derive(Default)]
pub(super) struct Sharing {
    data_version: Option<i64>,
    /// When another connection's write was last noticed, and when this turn began.
    shared: Option<(Instant, Instant)>,
}

impl Sharing {
    /// Call this before a transaction.
    pub(super) fn give_way(&mut self) {
        self.shared.take_if(|(noticed, _)| noticed.elapsed() > SHARED_FOR);
        if let Some((_, began)) = &mut self.shared
            && began.elapsed() > TURN
        {
            sleep(GAP);
            *began = Instant::now();
        }
    }

    /// Takes SQLite's `data_version`, which only the commits of other connections change.
    pub(super) fn notice(&mut self, data_version: Option<i64>) {
        let before = std::mem::replace(&mut self.data_version, data_version);
        if before.is_some() && before != data_version {
            self.shared = Some((Instant::now(), Instant::now()));
        }
    }
}
