//! The Unix-socket transport.

use std::{collections::BTreeSet, io};

use serde_json::Value;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};

use crate::{
    Finding,
    case::{Check, cases, skip},
    draft::MAX_RESPONSE_BYTES,
    exchange::excerpt,
    session::Session,
};

cases! {
    "unix/frame": ["UNIX-001"] => frame,
    "unix/several": ["UNIX-002"] => several,
}

async fn frame(session: &Session) -> Check {
    exchange(session, "UNIX-001", 1, usize::MAX).await
}

async fn several(session: &Session) -> Check {
    exchange(session, "UNIX-002", 3, 3).await?;
    exchange(session, "UNIX-002", 3, usize::MAX).await
}

/// Sends `count` requests on one connection, in writes of `piece` bytes, and requires an answer to each.
async fn exchange(
    session: &Session,
    requirement: &'static str,
    count: usize,
    piece: usize,
) -> Check {
    let Some(path) = &session.target.profile.socket else {
        return skip("the profile has no socket");
    };
    let requests = Vec::from_iter((0..count).map(|_| session.plain().document));
    let shown = Vec::from_iter(requests.iter().map(Value::to_string));
    let frames =
        shown.iter().flat_map(|it| [&(it.len() as u32).to_be_bytes(), it.as_bytes()].concat());
    let (frames, shown) =
        (Vec::from_iter(frames), format!("Over the Unix socket:\n{}", shown.join("\n")));
    session.note_request(&shown);
    let stream = connect(path).await.map_err(|why| {
        Finding::unanswered(
            format!("a connection to {}, but: {why}", path.display()),
            shown.clone(),
        )
    })?;
    let (answers, seen) = match converse(stream, frames.chunks(piece), count).await {
        Ok(answers) => {
            let parsed = answers.iter().filter_map(|it| serde_json::from_slice::<Value>(it).ok());
            (parsed.collect(), excerpt(&answers.join(&b'\n')))
        }
        Err(why) => (Vec::new(), why.to_string()),
    };
    let ids = |all: &[Value]| BTreeSet::from_iter(all.iter().map(|it| it["id"].to_string()));
    session.judge(requirement, ids(&answers) == ids(&requests), || {
        Finding::broken(requirement, "a framed response with each request's id".into(), shown, seen)
    })
}

#[cfg(unix)]
async fn connect(path: &std::path::Path) -> io::Result<tokio::net::UnixStream> {
    tokio::net::UnixStream::connect(path).await
}

#[cfg(not(unix))]
async fn connect(_: &std::path::Path) -> io::Result<tokio::net::TcpStream> {
    Err(io::Error::other("this system has no Unix sockets"))
}

async fn converse(
    mut stream: impl AsyncRead + AsyncWrite + Unpin,
    pieces: std::slice::Chunks<'_, u8>,
    count: usize,
) -> io::Result<Vec<Vec<u8>>> {
    for piece in pieces {
        stream.write_all(piece).await?;
        tokio::task::yield_now().await;
    }
    let mut answers = Vec::new();
    for _ in 0..count {
        let length = stream.read_u32().await? as usize;
        if length > MAX_RESPONSE_BYTES {
            return Err(io::Error::other(format!("a frame of {length} bytes is announced")));
        }
        let mut answer = vec![0; length];
        stream.read_exact(&mut answer).await?;
        answers.push(answer);
    }
    Ok(answers)
}
