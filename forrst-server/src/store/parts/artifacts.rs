//! An operation's artifacts. A file is written in chunks that nobody sees, and one write then publishes it.

use std::time::Duration;

use bytes::Bytes;

use crate::{
    model::{Lease, OpId},
    store::{
        operations::REVISE,
        sql::{Cost, Db, Order, Result, Tx, Weight, Write, columns, one_by_one, params, sql},
    },
};

columns! {
    #[derive(Debug, Clone)]
    pub(crate) struct ArtifactRow {
        name: String,
        file: i64,
        size: usize,
        media_type: String,
        sha256: String,
        /// How far the handler had come among its steps when it began to write.
        reached: usize,
    }
}

sql!(ALL = "SELECT", ArtifactRow::COLUMNS, "FROM {artifacts} WHERE id = :id ORDER BY name");

/// Adds a chunk to a file, which its first one creates. It can be repeated, and its output says whether
/// the lease held.
#[derive(Clone)]
pub(crate) struct AddChunk {
    pub(crate) lease: Lease,
    pub(crate) file: i64,
    pub(crate) place: usize,
    pub(crate) content: Bytes,
    /// When to check whether its writer is still alive.
    pub(crate) patience: Duration,
}

impl Write for AddChunk {
    type Output = bool;
    const ORDER: Order = Order::Attempt;

    fn weight(&self) -> Weight {
        Weight { rows: 2, bytes: self.content.len() }
    }

    one_by_one!(|it| it.lease.id);
}

impl AddChunk {
    async fn apply_one(&self, tx: &mut Tx<'_>) -> Result<bool> {
        // Writing the file's row keeps a sweep away meanwhile.
        sql!(
            OPEN = "{insert files} (file, writer, token, due_at) SELECT :file, id, token, :now + :lease FROM {ops}
            WHERE id = :id AND token = :token AND phase = 'running'
            ON CONFLICT (file) DO UPDATE SET writer = excluded.writer RETURNING file"
        );
        sql!(
            ADD = "{insert chunks} (file, place, content) VALUES (:file, :place, :content) ON CONFLICT DO NOTHING"
        );
        let Self { lease, file, place, content, patience } = self;
        let params = params![id: &lease.id, token: lease.token, file: *file, lease: *patience, place: *place, content: &content[..]];
        if tx.run(&OPEN, &params).await? == 0 {
            return Ok(false);
        }
        tx.is_dispensable = true;
        tx.run(&ADD, &params).await.map(|_| true)
    }
}

/// Makes a file an artifact, in place of any with its name. It can be repeated.
#[derive(Clone)]
pub(crate) struct Publish {
    pub(crate) lease: Lease,
    pub(crate) row: ArtifactRow,
    pub(crate) max_count: usize,
    pub(crate) max_bytes: usize,
}

pub(crate) enum Published {
    Done,
    TooMany,
    TooLarge,
    LeaseLost,
}

impl Write for Publish {
    type Output = Published;
    const ORDER: Order = Order::Attempt;

    fn weight(&self) -> Weight {
        Weight { rows: 4, bytes: 0 }
    }

    fn attempt(&self) -> Option<OpId> {
        Some(self.lease.id)
    }

    one_by_one!(|it| it.lease.id);
}

impl Publish {
    async fn apply_one(&self, tx: &mut Tx<'_>) -> Result<Published> {
        sql!(
            FENCE = "SELECT 1 FROM {ops} WHERE id = :id AND token = :token AND phase = 'running' {lock}"
        );
        sql!(
            PUBLISH = "{insert artifacts} (id, name, file, size, media_type, sha256, reached)
            VALUES (:id, :name, :file, :size, :media_type, :sha256, :reached)
            ON CONFLICT (id, name) DO UPDATE SET file = excluded.file, size = excluded.size,
                media_type = excluded.media_type, sha256 = excluded.sha256, reached = excluded.reached"
        );
        sql!(KEPT = "SELECT 1 FROM {files} WHERE file = :file AND token = :token {lock}");
        sql!(MARK = "{update ops} SET has_artifacts = 1,", REVISE, "WHERE id = :id");
        let (Lease { id, token }, ArtifactRow { name, file, size, media_type, sha256, reached }) =
            (&self.lease, &self.row);
        let params = params![id: id, token: *token, name: name, file: *file, size: *size, media_type: media_type, sha256: sha256, reached: *reached];
        if tx.run(&FENCE, &params).await? == 0 {
            return Ok(Published::LeaseLost);
        }
        let (old, others): (Vec<ArtifactRow>, Vec<_>) =
            tx.all(&ALL, &params).await?.into_iter().partition(|it: &ArtifactRow| it.name == *name);
        // A writer that was dropped while this waited has given up its file, and hears no answer.
        if *size > 0 && old.iter().all(|it| it.file != *file) && tx.run(&KEPT, &params).await? == 0
        {
            return Ok(Published::LeaseLost);
        }
        if others.len() >= self.max_count {
            return Ok(Published::TooMany);
        }
        if others.iter().map(|it| it.size).sum::<usize>() + size > self.max_bytes {
            return Ok(Published::TooLarge);
        }
        tx.send(&PUBLISH, &params).await?;
        tx.send(&MARK, &params).await?;
        for replaced in old {
            tx.send(&GIVE_UP, &params![file: replaced.file]).await?;
        }
        tx.effects.changed.push(*id);
        Ok(Published::Done)
    }
}

sql!(GIVE_UP = "{update files} SET token = -1, due_at = :now WHERE file = :file");

/// Says that a file's writer has gone. Unless it has been published, it is then removed.
pub(crate) struct GiveUpFile(pub(crate) i64);

impl Write for GiveUpFile {
    type Output = ();
    const ORDER: Order = Order::Finish;

    one_by_one!(|it| it.0);
}

impl GiveUpFile {
    async fn apply_one(&self, tx: &mut Tx<'_>) -> Result<()> {
        tx.send(&GIVE_UP, &params![file: self.0]).await
    }
}

impl Db {
    /// Those of an operation that the asker has found or holds, by name.
    pub(crate) async fn artifacts(&self, id: OpId) -> Result<Vec<ArtifactRow>> {
        self.all(&ALL, &params![id: &id], Cost::Point).await
    }

    /// A chunk, unless its file has just been removed.
    pub(crate) async fn chunk(&self, file: i64, place: usize) -> Result<Option<Bytes>> {
        sql!(CHUNK = "SELECT content FROM {chunks} WHERE file = :file AND place = :place");
        Ok(self.all(&CHUNK, &params![file: file, place: place], Cost::Page).await?.pop())
    }
}
