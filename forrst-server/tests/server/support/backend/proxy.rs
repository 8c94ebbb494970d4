//! What the proxy between nodes and PostgreSQL does with their messages: it can lose a commit's reply.

use std::{collections::HashMap, io};

use forrst_testkit::Relay;
use parking_lot::Mutex;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpStream, tcp::ReadHalf},
    sync::oneshot,
};

pub(super) type Proxy = forrst_testkit::Proxy<Trapper>;

#[derive(Default)]
pub(super) struct Trapper {
    /// A word to look out for, and whom to tell once its commit has lost its reply.
    trap: Mutex<Option<(String, oneshot::Sender<()>)>>,
}

impl Trapper {
    pub(super) fn lose_reply_to_commit_of(&self, word: &str) -> oneshot::Receiver<()> {
        let (tell, told) = oneshot::channel();
        *self.trap.lock() = Some((word.to_owned(), tell));
        told
    }
}

impl Relay for Trapper {
    async fn pass(&self, node: &mut TcpStream, database: &mut TcpStream) -> io::Result<()> {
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
