//! The loop of an open WebSocket, whatever is said over it: it reads, writes in order, and pings.

use std::{future::pending, io};

use bytes::Bytes;
use futures_util::{
    SinkExt, StreamExt,
    stream::{BoxStream, SplitSink, SplitStream},
};
use hyper::upgrade::Upgraded;
use hyper_util::rt::TokioIo;
use tokio::{
    io::{Join, WriteHalf},
    sync::{mpsc, oneshot, watch},
    time::{Instant, MissedTickBehavior, interval_at, timeout},
};
use tokio_tungstenite::{
    WebSocketStream,
    tungstenite::{
        self, Message,
        protocol::{
            CloseFrame,
            frame::{
                Frame,
                coding::{CloseCode, Data, OpCode},
            },
        },
    },
};
use tokio_util::io::StreamReader;

use super::cutter::FRAGMENT_BYTES;
use crate::model::{Limits, Unsent, bounded};

/// The most messages that are written before a flush.
const BURST: usize = 64;

type Reader = StreamReader<BoxStream<'static, io::Result<Bytes>>, Bytes>;
type WebSocket = WebSocketStream<Join<Reader, WriteHalf<TokioIo<Upgraded>>>>;

/// Why a socket is closed.
pub(crate) enum End {
    Left,
    Silent,
    Unreadable(Box<tungstenite::Error>),
    Shutdown,
}

impl End {
    fn frame(self) -> Message {
        let (code, reason) = match self {
            Self::Left => return Message::Close(None),
            Self::Silent => (CloseCode::Policy, "no answer to pings"),
            Self::Shutdown => (CloseCode::Away, "the node is going away; connect again"),
            Self::Unreadable(error) => match *error {
                tungstenite::Error::Capacity(_) => (CloseCode::Size, "the message is too large"),
                tungstenite::Error::Io(error) if error.kind() == io::ErrorKind::TimedOut => {
                    (CloseCode::Policy, "the message did not arrive in time")
                }
                tungstenite::Error::Utf8(_) => (CloseCode::Invalid, "the text is not UTF-8"),
                tungstenite::Error::Protocol(_) => {
                    (CloseCode::Protocol, "the frame breaks RFC 6455")
                }
                tungstenite::Error::Io(error) if error.kind() == io::ErrorKind::InvalidData => {
                    (CloseCode::Protocol, "the frame's header breaks RFC 6455")
                }
                _ => (CloseCode::Policy, "unreadable frame"),
            },
        };
        Message::Close(Some(CloseFrame { code, reason: reason.into() }))
    }
}

/// The client's messages.
pub(crate) struct Inbox {
    stream: SplitStream<WebSocket>,
    /// How many pings have been sent. Counting these, and not the time, spares a client that is busy
    /// reading: no ping is sent while a write waits.
    pings: watch::Receiver<u64>,
    /// That count when the client was last heard.
    heard: u64,
    unanswered: u64,
}

impl Inbox {
    /// The next message. Nothing is lost if the future is dropped.
    pub(crate) async fn next(&mut self) -> Result<Bytes, End> {
        loop {
            let last = self.heard + self.unanswered;
            let next = tokio::select! {
                biased;
                next = self.stream.next() => next.ok_or(End::Left)?,
                _ = self.pings.wait_for(|count| *count > last) => return Err(End::Silent),
            };
            self.excuse();
            if let message @ (Message::Text(_) | Message::Binary(_)) =
                next.map_err(|error| End::Unreadable(error.into()))?
            {
                return Ok(message.into_data());
            }
        }
    }

    /// Counts the pings so far as answered, for a reader that has kept the client waiting.
    pub(crate) fn excuse(&mut self) {
        self.heard = *self.pings.borrow();
    }
}

/// A message, and what is dropped once it has been written.
struct Queued(Message, Option<Unsent>, Option<oneshot::Sender<()>>);

/// The way to the client. What the connection's share lets in is the bound of its queue.
#[derive(Clone)]
pub(crate) struct Outbox(mpsc::UnboundedSender<Queued>);

impl Outbox {
    /// Queues a message that counts against a share.
    #[cfg(feature = "jsonrpc")]
    pub(crate) fn send(&self, text: String, charge: Unsent) {
        let _ = self.0.send(Queued(Message::text(text), Some(charge), None));
    }

    /// Queues a message, and waits until it has been written.
    #[cfg(feature = "slop")]
    pub(crate) async fn deliver(&self, text: String) {
        let (written, wait) = oneshot::channel();
        let _ = self.0.send(Queued(Message::text(text), None, Some(written)));
        let _ = wait.await;
    }
}

/// Runs `converse` and then closes the socket. It is dropped if the client leaves or stops reading.
pub(super) async fn run<F: Future<Output = End>>(
    socket: WebSocket,
    limits: &Limits,
    converse: impl FnOnce(Inbox, Outbox) -> F,
) {
    let ((sink, stream), (queue, queued)) = (socket.split(), mpsc::unbounded_channel());
    let (pinged, pings) = watch::channel(0);
    let unanswered = limits.client_timeout.div_duration_f64(limits.keep_alive()).round() as u64;
    let talk = async {
        let inbox = Inbox { stream, pings, heard: 0, unanswered };
        let end = converse(inbox, Outbox(queue.clone())).await;
        let _ = queue.send(Queued(end.frame(), None, None));
        pending().await
    };
    tokio::select! {
        () = talk => {}
        _ = write_all(sink, queued, &pinged, limits) => {}
    }
}

type Sink = SplitSink<WebSocket, Message>;

/// Writes until the close frame, or until the client has left or has not read 1 MiB in each
/// `client_timeout`.
async fn write_all(
    mut sink: Sink,
    mut queued: mpsc::UnboundedReceiver<Queued>,
    pinged: &watch::Sender<u64>,
    limits: &Limits,
) -> Option<()> {
    let (period, mut burst) = (limits.keep_alive(), Vec::new());
    let mut pings = interval_at(Instant::now() + period, period);
    pings.set_missed_tick_behavior(MissedTickBehavior::Delay);
    loop {
        tokio::select! {
            _ = queued.recv_many(&mut burst, BURST) => {}
            _ = pings.tick() => {
                pinged.send_modify(|count| *count += 1);
                burst.push(Queued(Message::Ping(Default::default()), None, None));
            }
        }
        let count = burst.len();
        for (place, Queued(message, _charge, _written)) in (1..).zip(burst.drain(..)) {
            let (is_last, mebibytes) = (message.is_close(), 1 + (message.len() >> 20) as u32);
            let patience = bounded(limits.client_timeout.saturating_mul(mebibytes));
            let writing = write(&mut sink, message, is_last || place == count);
            timeout(patience, writing).await.ok()?.ok().filter(|()| !is_last)?;
        }
    }
}

/// Writes a message, whose end waits in the buffer unless `flush` is set. That buffer never shrinks,
/// so a large message goes in fragments.
async fn write(sink: &mut Sink, message: Message, flush: bool) -> Result<(), tungstenite::Error> {
    match message {
        Message::Text(text) if text.len() > FRAGMENT_BYTES => {
            let (mut rest, mut kind) = (Bytes::from(text), Data::Text);
            while !rest.is_empty() {
                let part = rest.split_to(rest.len().min(FRAGMENT_BYTES));
                let frame = Frame::message(part, OpCode::Data(kind), rest.is_empty());
                sink.feed(Message::Frame(frame)).await?;
                kind = Data::Continue;
            }
        }
        whole => sink.feed(whole).await?,
    }
    if flush { sink.flush().await } else { Ok(()) }
}
