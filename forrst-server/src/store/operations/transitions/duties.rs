//! The rows beside an operation's own that are written as it is stored, and as it ends.

use forrst_core::extension::QuotaPeriod;

use crate::{
    model::{Cycle, Draw, OpId, Origin},
    store::{
        sql::{Result, Tx, params, sql},
        stakes::ledger::Ledger,
    },
};

/// Lists the operations that are queued calls, and stores the notices that their ends will make due.
pub(super) async fn undertake(tx: &mut Tx<'_>, stored: &[(&OpId, &Origin)]) -> Result<()> {
    sql!(REPLAY = "{insert replays} (operation, reason) {values} :operation, :reason {each}");
    sql!(
        NOTICE =
            "{insert notices} (notice, operation, kind) {values} :notice, :operation, :kind {each}"
    );
    let queued = stored.iter().filter_map(|(id, it)| {
        Some(params![operation: *id, reason: it.queued.as_ref()?.reason.as_str()])
    });
    tx.send_each(&REPLAY, queued.collect()).await?;
    let mut notices = Vec::new();
    for (id, origin) in stored {
        let kinds = [
            origin.webhook.as_ref().map(|_| "webhook"),
            origin.replay_callback().map(|_| "replay"),
        ];
        let now = forrst_core::Timestamp::from_unix_millis(tx.now());
        notices.extend(kinds.into_iter().flatten().map(|kind| (OpId::generate(now), *id, kind)));
    }
    let rows = notices
        .iter()
        .map(|(notice, id, kind)| params![notice: notice, operation: *id, kind: *kind]);
    tx.send_each(&NOTICE, rows.collect()).await
}

/// Makes the notices of operations due, now that those have ended.
pub(super) async fn announce(tx: &mut Tx<'_>, ended: Vec<&OpId>) -> Result<()> {
    sql!(
        DUE = "{update notices} SET due_at = :now, caused_at = :now {each} WHERE operation = :id AND due_at IS NULL"
    );
    tx.send_each(&DUE, ended.into_iter().map(|id| params![id: id]).collect()).await
}

/// Drops the notices of operations that are deleted.
pub(super) async fn call_off(tx: &mut Tx<'_>, deleted: &[OpId]) -> Result<()> {
    sql!(DROP = "{delete notices} {each} WHERE operation = :id");
    tx.send_each(&DROP, deleted.iter().map(|id| params![id: id]).collect()).await
}

/// Counts what operations have used against their quotas, now that those have ended.
pub(super) async fn count_usage(tx: &mut Tx<'_>, ended: Vec<&OpId>) -> Result<()> {
    // Few have used anything, and this finds them in one statement.
    sql!(ANY = "{update spent} SET amount = amount {each} WHERE id = :id");
    sql!(TAKE = "{delete spent} WHERE id = :id RETURNING counter, period, amount");
    let (any, mut draws) =
        (tx.each(&ANY, ended.iter().map(|id| params![id: *id]).collect()).await?, Vec::new());
    for (id, _) in ended.into_iter().zip(any).filter(|it| it.1) {
        for (counter, (period, amount)) in
            tx.all::<(i64, (QuotaPeriod, i64))>(&TAKE, &params![id: id]).await?
        {
            draws.push(Draw { counter, cycle: Cycle::Period(period, None), amount, limit: None });
        }
    }
    let mut ledger = Ledger::for_draws(tx, &draws).await?;
    ledger.counters.add(&draws, tx.now());
    ledger.save(tx).await
}
