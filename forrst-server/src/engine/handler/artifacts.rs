//! The files that a handler makes, and those of other operations that it reads.

use std::fmt;

use bytes::BytesMut;
use forrst_core::{ErrorCode, OperationId};
use sha2::{Digest, Sha256};
use tokio::io::{AsyncRead, AsyncReadExt};

use super::{attempt::Attempt, operation::Operation, waits::Busy};
use crate::{
    engine::download::Download,
    model::{
        Error, Token,
        artifact::{CHUNK_BYTES, check_media_type, check_name, media_type_of},
        text,
    },
    store::{AddChunk, ArtifactRow, GiveUpFile, Publish, Published, StoreError},
};

impl<S> Operation<S> {
    /// Stores a file that the operation's caller can download from any node. It goes with the operation.
    ///
    /// The name is the file's name in a download, and its extension gives the media type. It has 1 to 255
    /// bytes, and no slash. Writing a name again replaces its file.
    ///
    /// ```
    /// # use forrst_server::{Error, Operation};
    /// async fn report(op: Operation, _: ()) -> Result<(), Error> {
    ///     op.artifact("report.csv", "month,sum\nMarch,120\n").await
    /// }
    /// ```
    pub fn artifact(
        &self,
        name: impl Into<String>,
        content: impl AsRef<[u8]>,
    ) -> impl Future<Output = Result<(), Error>> {
        let writer = self.artifact_writer(name);
        async move {
            let mut writer = writer.await?;
            writer.write(content).await?;
            writer.finish().await
        }
    }

    /// As [`Operation::artifact`], for a file that is written piece by piece. It takes little memory,
    /// whatever its size.
    ///
    /// ```
    /// # use forrst_server::{Error, Operation};
    /// async fn export(op: Operation, _: ()) -> Result<(), Error> {
    ///     let mut file = op.artifact_writer("numbers.txt").await?;
    ///     for number in 0..1_000_000 {
    ///         file.write(format!("{number}\n")).await?;
    ///     }
    ///     file.finish().await
    /// }
    /// ```
    pub fn artifact_writer(
        &self,
        name: impl Into<String>,
    ) -> impl Future<Output = Result<ArtifactWriter<'_>, Error>> + Send {
        ArtifactWriter::open(&self.attempt, name.into())
    }

    /// Reads an artifact of an operation that this one's owner may read, such as a child.
    pub fn read_artifact(
        &self,
        id: &OperationId,
        name: &str,
    ) -> impl Future<Output = Result<Download, Error>> + Send {
        let (attempt, scope) = (&*self.attempt, self.scope());
        async move {
            let _busy = attempt.waits.work();
            Download::open(&attempt.held.node, &scope, id, name).await
        }
    }
}

/// An artifact that is being written. Nobody sees any of it before [`ArtifactWriter::finish`], and
/// dropping it before that leaves nothing.
#[must_use = "an artifact is not stored until it is finished"]
pub struct ArtifactWriter<'a> {
    attempt: &'a Attempt,
    row: ArtifactRow,
    hash: Sha256,
    unsent: BytesMut,
    chunks: usize,
    /// How large it may get beside the operation's other artifacts.
    room: usize,
    /// Whether an earlier run has stored it or a later version, so that this one need not.
    is_replayed: bool,
    /// Whether a write has failed or was dropped, and so may have left a gap.
    is_broken: bool,
    _busy: Busy<'a>,
}

impl<'a> ArtifactWriter<'a> {
    async fn open(attempt: &'a Attempt, name: String) -> Result<Self, Error> {
        let (_busy, node) = (attempt.waits.work(), &attempt.held.node);
        attempt.check_running()?;
        check_name(&name).map_err(|why| mistake(&name, why))?;
        let stored = attempt
            .ask(&name, "cannot be looked up in", || node.db.artifacts(attempt.held.hold.lease.id))
            .await?;
        let (same, others): (Vec<_>, Vec<_>) = stored.into_iter().partition(|it| it.name == name);
        let limits = &node.settings.limits;
        if others.len() >= limits.artifacts {
            return Err(too_many(&name, limits.artifacts));
        }
        let room = limits.artifact_bytes.saturating_sub(others.iter().map(|it| it.size).sum());
        // A step that has replaced the file may not run again, so what comes before it must not undo that.
        let reached = attempt.journal.reached();
        let is_replayed =
            same.iter().any(|it| attempt.journal.is_catching_up() || it.reached > reached);
        let media_type = media_type_of(&name).to_owned();
        let row = ArtifactRow {
            name,
            file: Token::generate().0,
            size: 0,
            media_type,
            sha256: String::new(),
            reached,
        };
        Ok(Self {
            attempt,
            row,
            hash: Sha256::new(),
            unsent: BytesMut::new(),
            chunks: 0,
            room,
            is_replayed,
            is_broken: false,
            _busy,
        })
    }

    /// Sets the media type, such as `text/csv; charset=utf-8`, in place of what the name suggests.
    pub fn media_type(&mut self, media_type: impl Into<String>) -> Result<(), Error> {
        let media_type = media_type.into();
        check_media_type(&media_type).map_err(|why| mistake(&self.row.name, why))?;
        self.row.media_type = media_type;
        Ok(())
    }

    /// Adds bytes to its end. It fails with `RESULT_TOO_LARGE` once the operation's artifacts pass their limit.
    pub async fn write(&mut self, content: impl AsRef<[u8]>) -> Result<(), Error> {
        if self.is_replayed {
            return Ok(());
        }
        self.check_whole()?;
        self.is_broken = true;
        let length = content.as_ref().len();
        if length > self.room - self.row.size {
            return Err(self.too_large());
        }
        let mut done = 0;
        while done < length {
            let end = length.min(done + CHUNK_BYTES - self.unsent.len());
            self.unsent.extend_from_slice(&content.as_ref()[done..end]);
            if self.unsent.len() == CHUNK_BYTES {
                self.send().await?;
            }
            done = end;
        }
        (self.row.size, self.is_broken) = (self.row.size + length, false);
        Ok(())
    }

    /// Adds all that `source` has, such as a file.
    pub async fn copy_from(&mut self, source: impl AsyncRead) -> Result<(), Error> {
        let (mut source, mut buffer) = (std::pin::pin!(source), vec![0; CHUNK_BYTES]);
        while !self.is_replayed {
            let read = source.read(&mut buffer).await;
            match read.inspect_err(|_| self.is_broken = true)? {
                0 => break,
                length => self.write(&buffer[..length]).await?,
            }
        }
        Ok(())
    }

    #[cfg(all(feature = "commands", unix))]
    pub(crate) fn is_replayed(&self) -> bool {
        self.is_replayed
    }

    /// Publishes it, whole.
    pub async fn finish(mut self) -> Result<(), Error> {
        if self.is_replayed {
            return Ok(());
        }
        self.check_whole()?;
        if !self.unsent.is_empty() {
            self.send().await?;
        }
        let (attempt, name) = (self.attempt, &self.row.name);
        let (node, lease, limits) =
            (&attempt.held.node, attempt.held.hold.lease, &attempt.held.node.settings.limits);
        let row =
            ArtifactRow { sha256: hex::encode(self.hash.finalize_reset()), ..self.row.clone() };
        let publish =
            Publish { lease, row, max_count: limits.artifacts, max_bytes: limits.artifact_bytes };
        match attempt.ask(name, "cannot be saved in", || node.db.write(publish.clone())).await? {
            Published::Done => Ok(()),
            Published::TooMany => Err(too_many(name, limits.artifacts)),
            Published::TooLarge => Err(self.too_large()),
            Published::LeaseLost => Err(attempt.lost().await),
        }
    }

    async fn send(&mut self) -> Result<(), Error> {
        let (attempt, content) = (self.attempt, self.unsent.split().freeze());
        let (node, lease) = (&attempt.held.node, attempt.held.hold.lease);
        attempt.check_running()?;
        self.hash.update(&content);
        let chunk = AddChunk {
            lease,
            file: self.row.file,
            place: self.chunks,
            content,
            patience: node.settings.lease,
        };
        self.chunks += 1;
        // This is not `ask`, which would hold up a race's other branches for the whole file.
        let added = attempt.held.insist(|| node.db.write(chunk.clone())).await;
        if added.map_err(StoreError::for_caller)? { Ok(()) } else { Err(attempt.lost().await) }
    }

    fn check_whole(&self) -> Result<(), Error> {
        if self.is_broken {
            Err(mistake(&self.row.name, "an earlier write to it has failed or was dropped"))
        } else {
            Ok(())
        }
    }

    fn too_large(&self) -> Error {
        let limit = self.attempt.held.node.settings.limits.artifact_bytes;
        let why = format!(
            "with {:?}, the operation's artifacts pass the limit of {limit} bytes",
            self.row.name
        );
        Error::new(ErrorCode::ResultTooLarge, why).with_detail("limit", limit)
    }
}

impl Drop for ArtifactWriter<'_> {
    fn drop(&mut self) {
        if self.chunks > 0 {
            drop(self.attempt.held.node.db.write(GiveUpFile(self.row.file)));
        }
    }
}

impl fmt::Debug for ArtifactWriter<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ArtifactWriter").field("name", &self.row.name).finish_non_exhaustive()
    }
}

fn too_many(name: &str, limit: usize) -> Error {
    mistake(name, format!("it is one more than the limit of {limit} artifacts"))
        .with_detail("limit", limit)
}

fn mistake(name: &str, why: impl fmt::Display) -> Error {
    Error::new(
        ErrorCode::InternalError,
        format!("cannot write the artifact {:?}: {why}", text::abridged(name, 255)),
    )
    .permanent()
}
