//! An artifact as a stream, which is resumed when it breaks and checked at its end.

#[cfg(test)]
mod fuzz;

use std::{
    fmt,
    pin::Pin,
    task::{self, Poll},
};

use bytes::{Buf, Bytes};
use forrst_core::{Artifact, ErrorCode, ErrorObject, OperationId, Record};
use futures_util::{
    Stream, StreamExt,
    stream::{self, BoxStream},
};
use http::{HeaderMap, HeaderValue, header};
use sha2::{Digest, Sha256};
use tokio::time::sleep;

use crate::{
    Client, Error,
    retry::Kind,
    transport::{Body, Fault},
};

/// How many of an operation's artifacts an error names.
const MOST_NAMES: usize = 10;

/// The content of an artifact, piece by piece. See [`Handle::download`](crate::Handle::download).
///
/// A transfer that breaks or stalls goes on from where it was, through an outage of up to
/// [`retry_window`](crate::ClientBuilder::retry_window). The last piece comes only if the size and
/// the SHA-256 are those of the record, and otherwise there is an [`Error::Artifact`]. The stream
/// ends after an error, and what it has given until then is not the whole file.
#[must_use = "the file is not read until the stream is polled"]
pub struct Download {
    artifact: Artifact,
    pieces: BoxStream<'static, Result<Bytes, Error>>,
}

impl Download {
    pub(crate) async fn open(client: &Client, id: &OperationId, name: &str) -> Result<Self, Error> {
        let mut retrier = client.retrier();
        let transfer = loop {
            match Transfer::begin(client, id, name).await {
                Ok(transfer) => break transfer,
                Err(fault) => sleep(retrier.next(Kind::Repeatable, fault)?).await,
            }
        };
        let artifact = transfer.artifact.clone();
        let pieces = stream::try_unfold(transfer, |mut transfer| async move {
            Ok(transfer.next().await?.map(|piece| (piece, transfer)))
        });
        Ok(Self { artifact, pieces: pieces.fuse().boxed() })
    }

    /// Its name, size, media type and SHA-256.
    pub fn artifact(&self) -> &Artifact {
        &self.artifact
    }
}

impl Stream for Download {
    type Item = Result<Bytes, Error>;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut task::Context<'_>) -> Poll<Option<Self::Item>> {
        self.pieces.poll_next_unpin(cx)
    }
}

impl fmt::Debug for Download {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Download").field("artifact", &self.artifact).finish_non_exhaustive()
    }
}

struct Transfer {
    client: Client,
    id: OperationId,
    artifact: Artifact,
    /// The number of bytes so far, and their hash.
    received: u64,
    hash: Sha256,
    /// The open response, and the place in the file of its next byte.
    source: Option<(Body, u64)>,
}

impl Transfer {
    /// The record comes by its plain route too, since a shared token opens nothing else.
    async fn begin(client: &Client, id: &OperationId, name: &str) -> Result<Self, Fault> {
        let plain = client.plain()?;
        let record = plain.whole(plain.get(&[id.as_str()], HeaderMap::new()).await?).await?;
        let read = |text: &str| serde_json::from_str::<Record>(text);
        let record = forrst_core::reserved::read(&String::from_utf8_lossy(&record), read)
            .map_err(|why| Error::protocol(format!("the record of operation {id}: {why}")))?;
        let artifact = record.artifacts.iter().find(|artifact| artifact.name == name);
        let mut transfer = Self {
            client: client.clone(),
            id: id.clone(),
            artifact: artifact.ok_or_else(|| missing(&record, name))?.clone(),
            received: 0,
            hash: Sha256::new(),
            source: None,
        };
        transfer.source = Some(transfer.request().await?);
        transfer.check()?;
        Ok(transfer)
    }

    /// Each piece has a whole window for its faults, so only a transfer that is stuck is given up.
    async fn next(&mut self) -> Result<Option<Bytes>, Error> {
        let mut retrier = self.client.retrier();
        while self.received < self.artifact.size {
            match self.read().await {
                Ok(piece) if piece.is_empty() => {}
                Ok(piece) => {
                    self.received += piece.len() as u64;
                    self.hash.update(&piece);
                    return self.check().map(|()| Some(piece));
                }
                Err(fault) => sleep(retrier.next(Kind::Poll, fault)?).await,
            }
        }
        Ok(None)
    }

    /// The next piece of the response, without the bytes that have come before.
    async fn read(&mut self) -> Result<Bytes, Fault> {
        let (mut body, at) = match self.source.take() {
            Some(source) => source,
            None => self.request().await?,
        };
        let mut piece = self.client.plain()?.more(&mut body).await?;
        let length = piece.len() as u64;
        self.source = Some((body, at + length));
        piece.advance((self.received - at).min(length) as usize);
        Ok(piece)
    }

    /// Asks for the rest. A proxy may ignore the range, and then the file comes from its start.
    async fn request(&self) -> Result<(Body, u64), Fault> {
        let Artifact { name, sha256, .. } = &self.artifact;
        let mut headers = HeaderMap::new();
        headers.insert(header::ACCEPT_ENCODING, HeaderValue::from_static("identity"));
        if self.received > 0 {
            let rest = format!("bytes={}-", self.received);
            for (name, value) in
                [(header::RANGE, rest), (header::IF_RANGE, format!("\"{sha256}\""))]
            {
                headers.extend(HeaderValue::try_from(value).map(|value| (name, value)));
            }
        }
        let body =
            self.client.plain()?.get(&[self.id.as_str(), "artifacts", name], headers).await?;
        if body.header(header::ETAG).and_then(hash_in).is_some_and(|it| it != sha256) {
            return Err(self.wrong("was replaced during the download; download it again").into());
        }
        let start = match body.is_partial() {
            true => body.header(header::CONTENT_RANGE).and_then(start_of),
            false => Some(0),
        };
        let start = start.filter(|start| *start <= self.received).ok_or_else(|| {
            Error::protocol(format!("it sent a range of {name:?} that was not asked for"))
        })?;
        Ok((body, start))
    }

    fn check(&self) -> Result<(), Error> {
        let Artifact { size, sha256, .. } = &self.artifact;
        if self.received > *size {
            return Err(self.wrong(&format!("came with more than its {size} bytes")));
        }
        if self.received == *size {
            let found = hex::encode(self.hash.clone().finalize());
            if !found.eq_ignore_ascii_case(sha256) {
                return Err(self.wrong(&format!("came with the SHA-256 {found}, and not {sha256}")));
            }
        }
        Ok(())
    }

    fn wrong(&self, fault: &str) -> Error {
        let (operation_id, name) = (self.id.clone(), &self.artifact.name);
        let message = format!("the artifact {name:?} of operation {operation_id} {fault}");
        Error::Artifact { operation_id, message }
    }
}

fn missing(record: &Record, name: &str) -> Error {
    let Record { operation_id, status, artifacts, .. } = record;
    let names = artifacts.iter().take(MOST_NAMES).map(|artifact| format!("{:?}", artifact.name));
    let others = match Vec::from_iter(names).join(", ") {
        _ if artifacts.is_empty() => "it has none".to_owned(),
        names if artifacts.len() > MOST_NAMES => format!("it has {names} and more"),
        names => format!("it has {names}"),
    };
    let message =
        format!("operation {operation_id} has no artifact {name:?}; {others}, and is {status}");
    let errors = vec![ErrorObject::new(ErrorCode::NotFound, message)];
    Error::Server { errors, operation_id: Some(operation_id.clone()) }
}

/// The SHA-256 in an ETag, unless a proxy has put one of its own in its place.
fn hash_in(etag: &str) -> Option<&str> {
    let tag = etag.strip_prefix("W/").unwrap_or(etag).trim_matches('"');
    Some(tag).filter(|tag| tag.len() == 64 && tag.bytes().all(|it| it.is_ascii_hexdigit()))
}

/// The first byte of a `Content-Range`.
fn start_of(range: &str) -> Option<u64> {
    range.strip_prefix("bytes ")?.split_once('-')?.0.parse().ok()
}
