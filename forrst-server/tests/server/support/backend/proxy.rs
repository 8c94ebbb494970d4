//! A loopback proxy between nodes and PostgreSQL, where the network's faults are made.

use std::{collections::HashMap, io, sync::Arc};

use parking_lot::Mutex;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpStream, tcp::ReadHalf},
    sync::{Notify, oneshot},
};
use tokio_util::sync::CancellationToken;

pub(super) struct Proxy {
    pub(super) port: u16,
    database: String,
    /// Cancelled for as long as the proxy is cut.
    line: Mutex<CancellationToken>,
    closed: CancellationToken,
    /// Cancelled to silence the connections that are open.
    voice: Mutex<CancellationToken>,
    /// A node has closed a silenced connection.
    pub(super) given_up: Notify,
    /// A word to look out for, and whom to tell once its commit has lost its reply.
    trap: Mutex<Option<(String, oneshot::Sender<()>)>>,
}

impl Proxy {
    /// `database` is a host and a port.
    pub(super) async fn start(database: String) -> Arc<Self> {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let (port, closed) = (listener.local_addr().unwrap().port(), CancellationToken::new());
        let line = Mutex::new(closed.child_token());
        let (voice, given_up, trap) = Default::default();
        let proxy = Arc::new(Self { port, database, line, closed, voice, given_up, trap });
        tokio::spawn(proxy.closed.clone().run_until_cancelled_owned(proxy.clone().serve(listener)));
        proxy
    }

    /// Closes every connection, and each new one until it is mended.
    pub(super) fn cut(&self) {
        self.line.lock().cancel();
    }

    pub(super) fn mend(&self) {
        *self.line.lock() = self.closed.child_token();
    }

    /// The connections that are open stay so for their nodes, and never answer again. New ones work.
    pub(super) fn silence(&self) {
        std::mem::take(&mut *self.voice.lock()).cancel();
    }

    pub(super) fn close(&self) {
        self.closed.cancel();
    }

    pub(super) fn lose_reply_to_commit_of(&self, word: &str) -> oneshot::Receiver<()> {
        let (tell, told) = oneshot::channel();
        *self.trap.lock() = Some((word.to_owned(), tell));
        told
    }

    async fn serve(self: Arc<Self>, listener: TcpListener) {
        loop {
            let (node, _) = listener.accept().await.unwrap();
            let line = self.line.lock().clone();
            tokio::spawn(line.run_until_cancelled_owned(self.clone().relay(node)));
        }
    }

    async fn relay(self: Arc<Self>, mut node: TcpStream) {
        let voice = self.voice.lock().clone();
        if voice.run_until_cancelled(self.pass(&mut node)).await.is_none() {
            let _ = tokio::io::copy(&mut node, &mut tokio::io::sink()).await;
            self.given_up.notify_one();
        }
    }

    async fn pass(&self, node: &mut TcpStream) -> io::Result<()> {
        let mut database = TcpStream::connect(&self.database).await?;
        node.set_nodelay(true)?;
        database.set_nodelay(true)?;
        let (mut requests, mut to_node) = node.split();
        let (mut replies, mut to_database) = database.split();
        let until_trapped_commit = async {
            to_database.write_all(&message(&mut requests, 0).await?).await?;
            let (mut tell, mut prepared) = (None, HashMap::new());
            loop {
                let message = message(&mut requests, 1).await?;
                if let Some(tell) = tell.take_if(|_| message.ends_with(b"COMMIT\0")) {
                    return io::Result::Ok((message, tell));
                }
                // A statement is sent once under a name, and then run by that name.
                let mut names = message[5..].split(|byte| *byte == 0);
                if message[0] == b'P' {
                    prepared.insert(names.next().unwrap().to_vec(), message.clone());
                } else if message[0] == b'B' {
                    let run = [&prepared[names.nth(1).unwrap()][..], &message].concat();
                    let trap = self.trap.lock().take_if(|(word, _)| holds(&run, word));
                    tell = tell.or(trap.map(|(_, tell)| tell));
                }
                to_database.write_all(&message).await?;
            }
        };
        let (commit, tell) = tokio::select! {
            ended = tokio::io::copy(&mut replies, &mut to_node) => return ended.map(drop),
            trapped = until_trapped_commit => trapped?,
        };
        to_database.write_all(&commit).await?;
        // The replies to statements that were sent ahead come first.
        let mut lost = Vec::new();
        while replies.read_buf(&mut lost).await? > 0 {
            if holds(&lost, "COMMIT\0") {
                let _ = tell.send(());
                break;
            }
        }
        Ok(())
    }
}

fn holds(bytes: &[u8], word: &str) -> bool {
    bytes.windows(word.len()).any(|it| it == word.as_bytes())
}

/// One message of PostgreSQL's protocol. All but a client's first have one byte of `tag`.
async fn message(from: &mut ReadHalf<'_>, tag: usize) -> io::Result<Vec<u8>> {
    let mut message = vec![0; tag + 4];
    from.read_exact(&mut message).await?;
    let length = u32::from_be_bytes(message[tag..].try_into().unwrap());
    message.resize(tag + length as usize, 0);
    from.read_exact(&mut message[tag + 4..]).await?;
    Ok(message)
}
