//! Reads the sums, with the notes that have not been folded yet.

use std::collections::BTreeMap;

use forrst_core::Status;

use crate::{
    model::{Activity, Counts, Grain, Noted, Owners, entries},
    store::sql::{Cost, Db, Result, columns, params, sql},
};

/// The entries of a note that concern `owners`.
fn concerning(owners: Owners<'_>, note: &str) -> impl Iterator<Item = Noted<String>> {
    let mut all = entries(note);
    all.retain(|(tenant, owner, ..)| Owners::around(tenant, owner).contains(&owners));
    all.into_iter()
}

columns! {
    /// A sum, or with no figures a note.
    struct Stretch {
        at: i64,
        started: u64,
        waited_ms: u64,
        longest_ms: u64,
        completed: u64,
        failed: u64,
        cancelled: u64,
        note: String = "''",
    }
}

impl Db {
    /// How many operations those owners have.
    ///
    /// An operation is in the sums from its admission until its row is removed. So this adds those that SQL
    /// has submitted and no node has checked, and takes off those that have expired. One that expires while
    /// its children still settle is counted until they have.
    pub(crate) async fn count(&self, owners: Owners<'_>) -> Result<Counts> {
        const THEIRS: &str =
            " AND (:tenant IS NULL OR tenant = :tenant) AND (:owner IS NULL OR owner = :owner)
            GROUP BY function, status ";
        sql!(
            COUNT = "SELECT function, status, amount FROM {totals} WHERE audience = :audience
            UNION ALL SELECT body, NULL, 0 FROM {notes}
            UNION ALL SELECT function, status, count(*) FROM {ops} WHERE :from_sql = 1 AND phase = 'unchecked'", THEIRS,
            "UNION ALL SELECT function, status, -count(*) FROM {ops} {using by_due}
                WHERE phase = 'done' AND due_at <= :now AND finished_at IS NOT NULL", THEIRS,
            "UNION ALL SELECT function, status, -count(*) FROM {ops} {using by_due}
                WHERE phase = 'stopping' AND due_at IS NOT NULL AND expires_at <= :now", THEIRS
        );
        let audience = owners.audience();
        let params = params![
            audience: &audience, tenant: owners.tenant, owner: owners.caller, from_sql: self.takes_sql_submits(),
        ];
        let rows: Vec<(String, (Option<Status>, i64))> =
            self.all(&COUNT, &params, Cost::Scan).await?;
        let mut sums = BTreeMap::<String, [i64; 5]>::new();
        for (text, (status, amount)) in rows {
            match status {
                Some(status) => sums.entry(text).or_default()[status as usize] += amount,
                None => concerning(owners, &text).for_each(|(_, _, function, changes, _)| {
                    let sum = sums.entry(function).or_default();
                    sum.iter_mut().zip(changes).for_each(|(sum, change)| *sum += change);
                }),
            }
        }
        sums.retain(|_, sum| sum.iter().any(|count| *count > 0));
        let by_status = |sum: [i64; 5]| Status::ALL.into_iter().zip(sum.map(|it| it.max(0) as u64));
        Ok(sums.into_iter().map(|(function, sum)| (function, by_status(sum).collect())).collect())
    }

    /// What has happened to the operations of those owners since `start`, each with a time in its stretch.
    pub(crate) async fn activity(
        &self,
        owners: Owners<'_>,
        grain: Grain,
        start: i64,
    ) -> Result<Vec<(i64, Activity)>> {
        sql!(
            SINCE = "SELECT",
            Stretch::COLUMNS,
            "FROM {activity} WHERE audience = :audience AND span = :span AND at >= :first
            UNION ALL SELECT at, 0, 0, 0, 0, 0, 0, body FROM {notes} WHERE at >= :first"
        );
        let audience = owners.audience();
        let params = params![audience: &audience, span: grain.span_ms, first: start];
        let mut found = Vec::new();
        for it in self.all::<Stretch>(&SINCE, &params, Cost::Page).await? {
            let figures =
                [it.started, it.waited_ms, it.longest_ms, it.completed, it.failed, it.cancelled];
            let noted = concerning(owners, &it.note).map(|(.., figures)| figures);
            found.extend(noted.chain([figures]).map(|figures| (it.at, Activity::of(figures))));
        }
        Ok(found)
    }
}
