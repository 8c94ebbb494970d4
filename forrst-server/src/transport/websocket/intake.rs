//! Reads a socket's fragments, and finds room in the node's budget for each large message.
//!
//! A part of a message has no id to refuse it by, and to close the socket would cost its other calls
//! their answers. So a large message waits. It takes all its room at once, so none waits halfway.

use std::{io, sync::Arc};

use bytes::Bytes;
use futures_util::{Stream, TryStreamExt, stream::try_unfold};
use tokio::{
    io::AsyncRead,
    time::{Instant, timeout_at},
};
use tokio_util::codec::FramedRead;

use super::cutter::{Cutter, Part};
use crate::{
    model::{Budget, Charge, bounded},
    service::Service,
};

/// What the buffers for reading begin with.
pub(super) const READ_BYTES: usize = 2 << 10;

/// The room for a message that is still arriving, and when it has to be whole.
struct Unfinished {
    _held: Charge,
    deadline: Instant,
}

/// It fails with [`io::ErrorKind::TimedOut`] if a message takes longer than `client_timeout`.
pub(super) fn fragments<R: AsyncRead + Unpin>(
    service: &Service,
    reader: R,
    message_bytes: usize,
) -> impl Stream<Item = io::Result<Bytes>> + use<R> {
    let patience = bounded(service.settings().limits.client_timeout);
    let frames = FramedRead::with_capacity(reader, Cutter::new(message_bytes), READ_BYTES);
    let next = move |(mut frames, budget, mut unfinished): State<R>| async move {
        let next = match &unfinished {
            Some(Unfinished { deadline, .. }) => timeout_at(*deadline, frames.try_next()).await?,
            None => frames.try_next().await,
        };
        let Some((bytes, part)) = next? else { return Ok(None) };
        match part {
            Part::Early { at_most } if unfinished.is_none() => {
                let _held = budget.charge_when_free(at_most).await;
                unfinished = Some(Unfinished { _held, deadline: Instant::now() + patience });
            }
            Part::Last => unfinished = None,
            Part::Early { .. } | Part::None => {}
        }
        Ok(Some((bytes, (frames, budget, unfinished))))
    };
    try_unfold((frames, service.budget().clone(), None), next)
}

type State<R> = (FramedRead<R, Cutter>, Arc<Budget>, Option<Unfinished>);
