//! Serves one connection. Its calls run side by side, and each is answered as soon as it has ended.

use std::{io, time::Duration};

use forrst_core::Response;
use http::request::Parts;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt, BufReader},
    net::{
        UnixStream,
        unix::{ReadHalf, WriteHalf},
    },
    sync::{OwnedSemaphorePermit, mpsc},
    task::JoinSet,
    time::timeout,
};

use crate::{
    model::{Charge, Gauge, SMALL, Share, Unsent},
    pipeline::{FromThisMachine, Inbound},
    service::Service,
    transport::document,
};

/// The size of the requests that are being answered, past which no more are read.
const INTAKE_BYTES: usize = 16 << 20;

/// How much of an answer a client has to take within the client timeout.
const PIECE_BYTES: usize = 64 << 10;

/// How long a client may go on sending a frame that has been refused.
const LINGER: Duration = Duration::from_secs(1);

/// The process at the other end of a Unix socket, as the system knows it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct UnixPeer {
    /// Its user's id.
    pub uid: u32,
    /// Its group's id.
    pub gid: u32,
    /// Its own id, where the system tells that.
    pub pid: Option<i32>,
}

#[derive(Clone)]
struct Connection {
    service: Service,
    /// What the authenticator is shown for each request.
    head: Parts,
    share: Share,
    /// The share bounds what waits here.
    outbox: mpsc::UnboundedSender<(Vec<u8>, Unsent)>,
}

pub(super) async fn serve(service: Service, mut stream: UnixStream, _slot: OwnedSemaphorePermit) {
    let Ok(peer) = stream.peer_cred() else { return };
    let (mut head, ()) = http::Request::new(()).into_parts();
    head.method = http::Method::POST;
    head.extensions.insert(UnixPeer { uid: peer.uid(), gid: peer.gid(), pid: peer.pid() });
    head.extensions.insert(FromThisMachine);
    let (patience, (outbox, unsent)) =
        (service.settings().limits.client_timeout, mpsc::unbounded_channel());
    let connection = Connection { share: service.budget().share(), service, head, outbox };
    let (reader, writer) = stream.split();
    // A client that has stopped sending still gets its answers. One that takes none loses its calls.
    let _ = tokio::try_join!(connection.read_all(reader), write_all(writer, unsent, patience));
}

impl Connection {
    async fn read_all(self, reader: ReadHalf<'_>) -> io::Result<()> {
        let (mut reader, mut calls) = (BufReader::new(reader), JoinSet::new());
        let intake = Gauge::new(INTAKE_BYTES);
        let reading = async {
            loop {
                intake.room().await;
                self.share.room().await;
                let Ok(Some((frame, held))) = self.read(&mut reader).await else { return };
                let (connection, taken) = (self.clone(), intake.charge(frame.len() + SMALL));
                calls.spawn(async move {
                    connection.answer(frame).await;
                    drop((held, taken));
                });
                while calls.try_join_next().is_some() {}
            }
        };
        self.service.host().stopped.run_until_cancelled(reading).await;
        while calls.join_next().await.is_some() {}
        Ok(())
    }

    /// The next frame, unless it is too long. Nothing after such a one can be trusted to be a length.
    async fn read(
        &self,
        reader: &mut BufReader<ReadHalf<'_>>,
    ) -> io::Result<Option<(Vec<u8>, Charge)>> {
        let (limits, budget) = (&self.service.settings().limits, self.service.budget());
        let length = reader.read_u32().await? as usize;
        if let Err(refusal) = document::check_size(length, limits) {
            self.send(&refusal);
            // A client that is still writing would get a broken pipe in place of the refusal.
            let _ = timeout(
                LINGER,
                tokio::io::copy(&mut reader.take(length as u64), &mut tokio::io::sink()),
            )
            .await;
            return Ok(None);
        }
        let held = if length > SMALL {
            budget.charge_when_free(length).await
        } else {
            budget.charge(length)
        };
        let mut frame = vec![0; length];
        timeout(limits.client_timeout, reader.read_exact(&mut frame)).await??;
        Ok(Some((frame, held)))
    }

    async fn answer(&self, frame: Vec<u8>) {
        let request = match document::read(&frame, &self.service.settings().limits) {
            Ok(request) => request,
            Err(refusal) => return self.send(&refusal),
        };
        if let Err(full) = self.service.budget().check_request(frame.len().min(SMALL)) {
            return self.send(&Response::failure(Some(request.id), vec![full.publish()]));
        }
        drop(frame);
        let (identity, ticket) =
            (self.service.host().access.identify(self.head.clone()).await, self.share.ticket());
        let inbound = Inbound { ticket: ticket.clone(), ..identity.into() };
        self.send(&self.service.dispatch(request.into(), inbound).await.response);
    }

    fn send(&self, response: &Response) {
        let mut json = document::write(response);
        if let Err(error) = self.share.check_unsent(json.len()) {
            json = document::write(&Response::failure(response.id.clone(), vec![error.publish()]));
        }
        let Ok(length) = u32::try_from(json.len()) else { return };
        let frame = [&length.to_be_bytes()[..], &json].concat();
        let _ = self.outbox.send((frame, self.share.charge(json.len())));
    }
}

async fn write_all(
    mut writer: WriteHalf<'_>,
    mut unsent: mpsc::UnboundedReceiver<(Vec<u8>, Unsent)>,
    patience: Duration,
) -> io::Result<()> {
    while let Some((frame, _charge)) = unsent.recv().await {
        for piece in frame.chunks(PIECE_BYTES) {
            timeout(patience, writer.write_all(piece)).await??;
        }
    }
    Ok(())
}
