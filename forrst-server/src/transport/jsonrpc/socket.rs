//! One WebSocket at `/jsonrpc`.
//!
//! jsonrpsee's own loop starts a task for every message and keeps every answer, however many wait,
//! and no middleware can stop it. This one reads only while the client takes its answers.

use std::sync::Arc;

use jsonrpsee::types::error::reject_too_big_request;
use tokio::time::timeout;
use tokio_tungstenite::tungstenite;
use tokio_util::{sync::CancellationToken, task::TaskTracker};

use super::{frame, frame::Id, responder::Responder};
use crate::{
    model::{Charge, Gauge, SMALL},
    pipeline::Inbound,
    service::Service,
    transport::websocket::{End, Inbox, Outbox},
};

/// The size of the messages that are being answered, past which no more are read.
const INTAKE_BYTES: usize = 16 << 20;

struct Socket {
    responder: Responder,
    outbox: Outbox,
    tasks: TaskTracker,
    closed: CancellationToken,
}

pub(super) async fn converse(
    service: Service,
    inbound: Inbound,
    keeps_masks: bool,
    inbox: Inbox,
    outbox: Outbox,
) -> End {
    let (share, (tasks, closed)) = (service.budget().share(), Default::default());
    let responder = Responder {
        service: service.clone(),
        inbound,
        share,
        socket: Some(Arc::default()),
        keeps_masks,
    };
    let socket = Arc::new(Socket { responder, outbox, tasks, closed });
    let _closed = socket.closed.clone().drop_guard();
    tokio::select! {
        end = socket.read(inbox) => end,
        () = service.host().stopped.cancelled() => {
            // The subscriptions send what the drain has finished, and then end.
            socket.tasks.close();
            let _ = timeout(service.settings().grace, socket.tasks.wait()).await;
            End::Shutdown
        }
    }
}

impl Socket {
    fn send(&self, text: String) {
        let mut text = self.responder.spell(text);
        text.shrink_to_fit();
        let charge = self.responder.share.charge(text.len());
        self.outbox.send(text, charge);
    }

    async fn read(self: &Arc<Self>, mut inbox: Inbox) -> End {
        let (limit, intake) =
            (self.responder.service.settings().limits.request_bytes, Gauge::new(INTAKE_BYTES));
        let refuse = || {
            let error = reject_too_big_request(limit.try_into().unwrap_or(u32::MAX));
            self.send(frame::refusal(Id::NULL, error));
        };
        loop {
            intake.room().await;
            self.responder.share.room().await;
            inbox.excuse();
            match inbox.next().await {
                Ok(data) if data.len() > limit => refuse(),
                Ok(data) => {
                    // A copy, because a small part would keep the socket's whole buffer alive.
                    let charge = intake.charge(data.len() + SMALL);
                    self.tasks.spawn(self.clone().handle(data.to_vec(), charge));
                }
                Err(end) => {
                    if let End::Unreadable(error) = &end
                        && let tungstenite::Error::Capacity(_) = **error
                    {
                        refuse();
                    }
                    return end;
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
