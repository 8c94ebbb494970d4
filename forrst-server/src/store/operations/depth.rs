//! How much waits, for monitoring.

use std::time::Duration;

use crate::{
    model::monitor::{Depth, Waiting},
    store::{
        Db, Phase,
        sql::driver::{Cost, Result, Row},
    },
};

/// The time between two of the store's clock readings, which a clock that is set back can reverse.
pub(crate) fn span(millis: i64) -> Duration {
    Duration::from_millis(millis.try_into().unwrap_or(0))
}

impl Db {
    /// The queues that are not empty. Finished operations are in none of the ranges that it reads.
    pub(crate) async fn queues(&self) -> Result<Vec<Depth>> {
        const QUEUES: &str = "
            SELECT function, phase, depth, :now - created_at FROM (
                SELECT count(*) AS depth, min(seq) AS oldest FROM {operations} {using ready}
                WHERE phase = 'ready' GROUP BY lane
                UNION ALL
                SELECT count(*), min(seq) FROM {operations} {using parked}
                WHERE phase = 'parked' GROUP BY lane
                UNION ALL
                SELECT count(*), min(seq) FROM {operations} {using by_due}
                WHERE phase = 'delayed' AND due_at IS NOT NULL GROUP BY lane
            ) AS queues CROSS JOIN {operations} WHERE seq = oldest";
        let read = |mut row: Row| {
            let (function, phase, depth) = (row.next()?, row.word()?, row.next()?);
            let phase = match phase {
                Phase::Ready => Waiting::Ready,
                Phase::Parked => Waiting::Parked,
                _ => Waiting::Delayed,
            };
            Ok(Depth { function, phase, depth, oldest: span(row.next()?) })
        };
        self.read(QUEUES, &[], Cost::Scan).await?.into_iter().map(read).collect()
    }
}
