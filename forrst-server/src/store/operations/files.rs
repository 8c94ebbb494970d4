//! The files behind artifacts. A retry shares them with its source, so one goes only with its last artifact.
//!
//! A file's `due_at` says when to check whether anything still needs it.

use std::time::Duration;

use crate::{
    model::{OpId, artifact::CHUNK_BYTES},
    store::sql::{Cost, Db, Order, Result, Route, Tx, Weight, Write, one_by_one, params, sql},
};

/// Gives `draft` the artifacts of `source`, whose row has to be locked.
pub(super) async fn copy(tx: &mut Tx<'_>, source: OpId, draft: OpId) -> Result<()> {
    sql!(
        COPY = "{insert artifacts} (id, name, file, size, media_type, sha256, reached)
        SELECT :id, name, file, size, media_type, sha256, reached FROM {artifacts} WHERE id = :source RETURNING file"
    );
    sql!(MARK = "{update ops} SET has_artifacts = 1 WHERE id = :id");
    let params = params![id: &draft, source: &source];
    if tx.run(&COPY, &params).await? > 0 {
        tx.send(&MARK, &params).await?;
    }
    Ok(())
}

/// Has the files of these operations checked, as they are about to be removed.
pub(super) async fn release(tx: &mut Tx<'_>, ids: &[OpId]) -> Result<()> {
    sql!(
        RELEASE = "{update files} SET due_at = :now {each} WHERE file IN (SELECT file FROM {artifacts} WHERE id = :id)"
    );
    tx.send_each(&RELEASE, ids.iter().map(|id| params![id: id]).collect()).await
}

/// Checks one file, and removes a slice of it if nothing needs it. One that is still being written is
/// checked again after that time.
struct Sweep(i64, Duration);

impl Write for Sweep {
    type Output = bool;
    const ORDER: Order = Order::Upkeep;
    const ROUTE: Route = Route::Upkeep;

    fn weight(&self) -> Weight {
        Weight::MOST
    }

    one_by_one!();
}

impl Sweep {
    /// Says whether to go on with it.
    async fn apply_one(&self, tx: &mut Tx<'_>) -> Result<bool> {
        sql!(LOCK = "SELECT 1 FROM {files} WHERE file = :file AND due_at <= :now {skip}");
        // The lock comes first, so that this sees all that its last holder has done.
        sql!(
            NEEDS = "SELECT EXISTS (SELECT 1 FROM {artifacts} WHERE file = :file),
                EXISTS (SELECT 1 FROM {files} AS own JOIN {ops} AS op ON op.id = own.writer
                    WHERE file = :file AND op.token = own.token AND phase = 'running')"
        );
        sql!(PUT_OFF = "{update files} SET due_at = :now + :lease WHERE file = :file");
        sql!(
            SHRINK = "{delete chunks} WHERE file = :file
            AND place IN (SELECT place FROM {chunks} WHERE file = :file ORDER BY place LIMIT :count) RETURNING place"
        );
        sql!(REMOVE = "{delete files} WHERE file = :file");
        const SLICE: usize = Weight::MOST.bytes / CHUNK_BYTES;
        let file = params![file: self.0, count: SLICE];
        if tx.run(&LOCK, &file).await? == 0 {
            return Ok(false);
        }
        match tx.one(&NEEDS, &file).await?.unwrap_or((true, true)) {
            (false, false) if tx.run(&SHRINK, &file).await? == SLICE => return Ok(true),
            (false, false) => tx.run(&REMOVE, &file).await?,
            (is_published, _) => {
                tx.run(&PUT_OFF, &params![file: self.0, lease: (!is_published).then_some(self.1)])
                    .await?
            }
        };
        Ok(false)
    }
}

impl Db {
    /// Removes some files that nothing needs, and says whether to go on at once.
    pub(crate) async fn sweep_files(&self, lease: Duration) -> Result<bool> {
        const PAGE: usize = 16;
        sql!(
            DUE = "SELECT file FROM {files} {using files_by_due} WHERE due_at <= :now ORDER BY due_at LIMIT :count"
        );
        let due: Vec<i64> = self.all(&DUE, &params![count: PAGE], Cost::Point).await?;
        for file in &due {
            while self.write(Sweep(*file, lease)).await? {}
        }
        Ok(due.len() == PAGE)
    }
}
