//! Reads an artifact, a chunk at a time.

use std::{fmt, ops::Range};

use bytes::Bytes;
use forrst_core::{Artifact, ErrorCode, ErrorObject, OperationId};

use super::{control::parse_id, node::Node, record::artifact};
use crate::{
    model::{Error, Scope, artifact::CHUNK_BYTES, text},
    store::{Db, StoreError},
};

/// An artifact that is being read.
///
/// ```
/// # async fn save(mut download: forrst_server::Download) -> Result<(), Box<dyn std::error::Error>> {
/// let mut file = std::fs::File::create("report.csv")?;
/// while let Some(chunk) = download.chunk().await? {
///     std::io::Write::write_all(&mut file, &chunk)?;
/// }
/// # Ok(()) }
/// ```
pub struct Download {
    db: Db,
    artifact: Artifact,
    file: i64,
    left: Range<u64>,
}

impl Download {
    pub(crate) async fn open(
        node: &Node,
        scope: &Scope,
        wire_id: &OperationId,
        name: &str,
    ) -> Result<Self, Error> {
        let (db, id) = (node.db.clone(), parse_id(wire_id)?);
        db.get(id, scope, 0)
            .await
            .map_err(StoreError::for_caller)?
            .ok_or_else(|| Error::not_found(wire_id))?;
        let row = db
            .artifacts(id)
            .await
            .map_err(StoreError::for_caller)?
            .into_iter()
            .find(|it| it.name == name);
        let row = row.ok_or_else(|| {
            let message =
                format!("the operation has no artifact named {:?}", text::abridged(name, 255));
            Error::new(ErrorCode::NotFound, message).with_detail("operation_id", wire_id)
        })?;
        Ok(Self {
            db,
            file: row.file,
            left: 0..row.size as u64,
            artifact: artifact(row, id, &node.settings),
        })
    }

    /// Its name, size, type and hash.
    pub fn artifact(&self) -> &Artifact {
        &self.artifact
    }

    /// Keeps to those of its bytes.
    pub(crate) fn narrow(&mut self, range: Range<u64>) {
        self.left = range;
    }

    /// The next bytes, at most 256 KiB, or `None` at the end. It fails if the artifact is replaced or its
    /// operation removed meanwhile, and never mixes two versions.
    pub async fn chunk(&mut self) -> Result<Option<Bytes>, ErrorObject> {
        if self.left.is_empty() {
            return Ok(None);
        }
        let (place, offset) =
            (self.left.start as usize / CHUNK_BYTES, self.left.start as usize % CHUNK_BYTES);
        let chunk =
            self.db.chunk(self.file, place).await.map_err(|error| error.for_caller().publish())?;
        let gone = || {
            ErrorObject::new(
                ErrorCode::NotFound,
                "the artifact was replaced or removed while it was being read",
            )
        };
        let chunk = chunk.filter(|it| it.len() > offset).ok_or_else(gone)?;
        let length = (chunk.len() - offset).min((self.left.end - self.left.start) as usize);
        self.left.start += length as u64;
        Ok(Some(chunk.slice(offset..offset + length)))
    }

    /// All that is left of it, in memory.
    pub async fn bytes(mut self) -> Result<Vec<u8>, ErrorObject> {
        let mut all = Vec::new();
        while let Some(chunk) = self.chunk().await? {
            all.extend_from_slice(&chunk);
        }
        Ok(all)
    }
}

impl fmt::Debug for Download {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Download").field("artifact", &self.artifact).finish_non_exhaustive()
    }
}
