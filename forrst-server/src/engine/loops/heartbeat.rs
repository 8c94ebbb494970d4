//! Renews a node's leases, on operations, keys, locks and tokens, and stops the attempts that have lost theirs.
//!
//! A lease is lost only when the store says so. While the store is away nobody else can claim.

use std::{sync::Arc, time::Duration};

use futures_util::future::join_all;
use tokio::time::{Instant, sleep};

use crate::{
    engine::holds::{Holds, Stop},
    store::{Db, Extend, Heartbeat, Leased, Renew, Standing, StoreError, Weight},
};

pub(crate) async fn run(db: Db, holds: Arc<Holds>, lease: Duration) {
    tokio::join!(beat(&db, &holds, lease), inquire(&db, &holds, lease));
}

/// Extends every lease that takes no waiting, and leaves the others to [`inquire`].
async fn beat(db: &Db, holds: &Holds, lease: Duration) {
    let mut pause = lease / 3;
    loop {
        holds.any().await;
        sleep(pause).await;
        let (began, attempts, keys) = (Instant::now(), holds.leases::<Vec<_>>(), holds.keys());
        let stakes = holds.stakes();
        let (attempts, keys, stakes) = tokio::join!(
            pass(db, &attempts, lease),
            pass(db, &keys, lease),
            pass(db, &stakes, lease),
        );
        let extended: Result<Vec<bool>, _> =
            attempts.into_iter().chain(keys).chain(stakes).collect();
        if !extended.as_ref().is_ok_and(|each| !each.contains(&false)) {
            holds.doubted.notify_one();
        }
        pause =
            extended.map_or(retry_pause(lease), |_| (lease / 3).saturating_sub(began.elapsed()));
    }
}

/// In writes that are small, since where they share a writer those go first.
async fn pass<L: Leased + Clone>(
    db: &Db,
    leases: &[L],
    length: Duration,
) -> Vec<Result<bool, StoreError>> {
    let parts = leases.chunks(Weight::SMALL.rows);
    join_all(parts.map(|part| db.write(Heartbeat(part.to_vec(), length)))).await
}

/// Renews each lease among the other writes when one is in doubt, and learns where it stands.
async fn inquire(db: &Db, holds: &Holds, lease: Duration) {
    let mut failed = false;
    loop {
        tokio::select! {
            () = holds.doubted.notified() => {}
            () = sleep(retry_pause(lease)), if failed => {}
        }
        let attempts = holds.attempts();
        let (standings, keys, stakes) = tokio::join!(
            join_all(attempts.iter().map(|hold| db.write(Renew(hold.lease, lease)))),
            join_all(holds.keys().into_iter().map(|key| db.write(Extend(key, lease)))),
            join_all(holds.stakes().into_iter().map(|it| db.write(Extend(it, lease)))),
        );
        failed = keys.iter().chain(&stakes).any(Result::is_err);
        for (hold, standing) in attempts.iter().zip(standings) {
            match standing {
                Ok(Standing::Held) => {}
                Ok(Standing::Cancelled) => hold.stop(Stop::Cancelled),
                Ok(Standing::Killed) => hold.kill(Stop::Cancelled),
                Ok(Standing::Lost) => hold.stop(Stop::LeaseLost),
                Err(_) => failed = true,
            }
        }
    }
}

fn retry_pause(lease: Duration) -> Duration {
    (lease / 15).min(Duration::from_secs(1))
}
