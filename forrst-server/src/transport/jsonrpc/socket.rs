//! One WebSocket at `/jsonrpc`.
//!
//! jsonrpsee's own loop starts a task for every message and keeps every answer, however many wait,
//! and no middleware can stop it. This one reads only while the client takes its answers.

use std::{future::pending, sync::Arc};

use futures_util::{
    StreamExt,
    stream::{SplitSink, SplitStream},
};
use jsonrpsee::types::error::reject_too_big_request;
use tokio::{
    sync::{mpsc, watch},
    time::{Instant, MissedTickBehavior, interval_at, timeout},
};
use tokio_tungstenite::tungstenite::{self, Message, protocol::frame::coding::CloseCode};
use tokio_util::{sync::CancellationToken, task::TaskTracker};

use super::{frame, frame::Id, responder::Responder};
use crate::{
    model::{Charge, Gauge, Limits, SMALL, Unsent},
    service::{Inbound, Service},
    transport::{
        http::sse::keep_alive,
        websocket::{GOING_AWAY, NO_PONG, unanswered_pings, upgrade, upgrade::WebSocket},
    },
};

/// The size of the messages that are being answered, past which no more are read.
const INTAKE_BYTES: usize = 16 << 20;

/// The most messages that are written before a flush.
const BURST: usize = 64;

type Queued = (Message, Option<Unsent>);

struct Socket {
    responder: Responder,
    /// What [`Share`] lets in is its bound.
    queue: mpsc::UnboundedSender<Queued>,
    tasks: TaskTracker,
    closed: CancellationToken,
}

pub(super) async fn run(service: Service, inbound: Inbound, socket: WebSocket) {
    let (settings, (sink, stream)) = (service.settings(), socket.split());
    let (share, (queue, queued)) = (service.budget().share(), mpsc::unbounded_channel());
    let responder =
        Responder { service: service.clone(), inbound, share, socket: Some(Arc::default()) };
    let (tasks, closed) = Default::default();
    let socket = Arc::new(Socket { responder, queue, tasks, closed });
    let _closed = socket.closed.clone().drop_guard();
    let pinged = watch::Sender::new(0);
    let reading = async {
        let farewell = tokio::select! {
            farewell = socket.read(stream, pinged.subscribe()) => farewell,
            () = service.stopped() => {
                // The subscriptions send what the drain has finished, and then end.
                socket.tasks.close();
                let _ = timeout(settings.grace, socket.tasks.wait()).await;
                Some(upgrade::close(CloseCode::Away, GOING_AWAY))
            }
        };
        socket.closed.cancel();
        let _ = socket.queue.send((farewell.unwrap_or(Message::Close(None)), None));
        pending().await
    };
    tokio::select! {
        () = reading => {}
        _ = write(sink, queued, &pinged, &settings.limits) => {}
    }
}

impl Socket {
    fn send(&self, mut text: String) {
        text.shrink_to_fit();
        let charge = self.responder.share.charge(text.len());
        let _ = self.queue.send((Message::text(text), Some(charge)));
    }

    /// Takes messages until the socket has to close, and says why unless the client has left.
    async fn read(
        self: &Arc<Self>,
        mut stream: SplitStream<WebSocket>,
        mut pinged: watch::Receiver<u64>,
    ) -> Option<Message> {
        let (limits, intake) =
            (&self.responder.service.settings().limits, Gauge::new(INTAKE_BYTES));
        let refuse = || {
            let limit = limits.request_bytes.try_into().unwrap_or(u32::MAX);
            self.send(frame::refusal(Id::NULL, reject_too_big_request(limit)));
        };
        loop {
            intake.room().await;
            self.responder.share.room().await;
            let last = *pinged.borrow() + unanswered_pings(limits);
            let next = tokio::select! {
                biased;
                next = stream.next() => next,
                _ = pinged.wait_for(|count| *count > last) => {
                    return Some(upgrade::close(CloseCode::Policy, NO_PONG));
                }
            };
            match next? {
                Ok(message @ (Message::Text(_) | Message::Binary(_))) => {
                    match message.into_data() {
                        data if data.len() > limits.request_bytes => refuse(),
                        data => {
                            // A copy, because a small part would keep the socket's whole buffer alive.
                            let charge = intake.charge(data.len() + SMALL);
                            self.tasks.spawn(self.clone().handle(data.to_vec(), charge));
                        }
                    }
                }
                Ok(_) => {}
                Err(error) => {
                    if let tungstenite::Error::Capacity(_) = error {
                        refuse();
                    }
                    return Some(upgrade::close_after(&error));
                }
            }
        }
    }

    async fn handle(self: Arc<Self>, message: Vec<u8>, charge: Charge) {
        let held = self.responder.service.budget().charge(message.len());
        let work = async {
            let (answer, following) = self.responder.answer(&message).await;
            answer.into_iter().for_each(|answer| self.send(answer));
            drop((message, charge, held));
            let mut following = following?;
            loop {
                self.send(following.next(self.responder.service.budget()).await?);
            }
        };
        // A notification is begun even if the socket has closed behind it.
        tokio::select! {
            biased;
            None::<()> = work => {}
            () = self.closed.cancelled() => {}
        }
    }
}

/// Writes until the close frame, or until the client has left or stopped reading.
async fn write(
    mut sink: SplitSink<WebSocket, Message>,
    mut queued: mpsc::UnboundedReceiver<Queued>,
    pinged: &watch::Sender<u64>,
    limits: &Limits,
) -> Option<()> {
    let (period, mut burst) = (keep_alive(limits), Vec::new());
    let mut pings = interval_at(Instant::now() + period, period);
    pings.set_missed_tick_behavior(MissedTickBehavior::Delay);
    loop {
        tokio::select! {
            _ = queued.recv_many(&mut burst, BURST) => {}
            _ = pings.tick() => {
                pinged.send_modify(|count| *count += 1);
                burst.push((Message::Ping(Default::default()), None));
            }
        }
        let count = burst.len();
        for (place, (message, _charge)) in (1..).zip(burst.drain(..)) {
            let is_last = message.is_close();
            let written = upgrade::write(&mut sink, message, is_last || place == count, limits);
            written.await.filter(|()| !is_last)?;
        }
    }
}
