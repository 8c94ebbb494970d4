//! The socket through which a workflow's program takes steps and waits. Each connection is one request.
//!
//! All connections are served within the handler's own future. So when a suspension drops that, nothing
//! answers any more, and the program is killed before it sees a connection close.

mod connection;
mod lists;
mod requests;

use std::{
    env, io,
    path::{Path, PathBuf},
    pin::pin,
    time::Duration,
};

use forrst_core::{ErrorCode, RawJson, operations::LogLevel};
use futures_util::{
    FutureExt, StreamExt,
    future::{Fuse, FusedFuture},
    stream::FuturesUnordered,
};
use parking_lot::Mutex;
use rustix::process::{Pid, getsid};
use tokio::{
    net::{UnixListener, UnixStream},
    task::spawn_blocking,
    time::{Instant, sleep},
};

use self::{connection::Connection, requests::Notes};
use super::{group::Group, members::Tree, scratch::Scratch};
use crate::{engine::Operation, model::Error};

/// The most requests that are under way at once.
const REQUESTS: usize = 256;
/// No Unix binds a longer path.
const PATH_BYTES: usize = 100;
/// The time between two looks at a program that may be about to make another request.
const LOOK: Duration = Duration::from_millis(20);
/// How long a program that computes outside any step can put off its suspension.
const PATIENCE: Duration = Duration::from_secs(10);

pub(super) struct Channel {
    listener: UnixListener,
    path: PathBuf,
    notes: Mutex<Notes>,
    /// Holds the socket if the run's own folder has too long a path.
    _elsewhere: Option<Scratch>,
}

impl Channel {
    pub(super) fn open(scratch: &Scratch) -> io::Result<Self> {
        let socket = |scratch: &Scratch| scratch.path().join("channel");
        let fits = |scratch: &Scratch| socket(scratch).as_os_str().len() <= PATH_BYTES;
        let mut elsewhere = None;
        for parent in [&*env::temp_dir(), Path::new("/tmp")] {
            if !fits(elsewhere.as_ref().unwrap_or(scratch)) {
                elsewhere = Some(Scratch::within(parent)?);
            }
        }
        let path = socket(elsewhere.as_ref().unwrap_or(scratch));
        let listener = UnixListener::bind(&path)?;
        Ok(Self { listener, path, notes: Mutex::default(), _elsewhere: elsewhere })
    }

    pub(super) fn path(&self) -> &Path {
        &self.path
    }

    /// The result of a program that has succeeded, if it has given one.
    pub(super) fn close(self, op: &Operation) -> Option<RawJson> {
        let Notes { result, steps } = self.notes.into_inner();
        for name in steps {
            let why = format!(
                "the program has ended before its step {name:?}, which was stopped; wait for it"
            );
            op.log(LogLevel::Warn, why);
        }
        result
    }

    /// Answers the processes of `group`. It returns only when the attempt has to end, with its error.
    pub(super) fn serve<'a>(
        &'a self,
        op: &'a Operation,
        group: &Group,
    ) -> impl Future<Output = Error> + use<'a> {
        let tree = group.tree().clone();
        async move {
            let (mut open, mut settling) = (FuturesUnordered::new(), pin!(Fuse::terminated()));
            loop {
                tokio::select! {
                    biased;
                    Some(answered) = open.next() => if let Err(error) = answered { return error },
                    accepted = self.listener.accept() => match accepted {
                        Ok((stream, _)) if !is_from(&stream, &tree) => {
                            let why = "the channel belongs to another command's processes";
                            Connection::refuse(stream, Error::new(ErrorCode::Forbidden, why));
                            continue;
                        }
                        Ok(_) if open.len() >= REQUESTS => return too_many(),
                        Ok((stream, _)) => open.push(requests::answer(op, stream, &self.notes)),
                        // The node is out of descriptors, which the next end of a command may mend.
                        Err(_) => sleep(LOOK).await,
                    },
                    () = &mut settling, if !settling.is_terminated() => continue,
                }
                settling.set(match open.is_empty() {
                    true => Fuse::terminated(),
                    false => settle(op, op.stay(), tree.clone()).fuse(),
                });
            }
        }
    }
}

/// A session's number cannot be forged, and is not given to another while its leader is unreaped. Where
/// the system does not name the peer, the socket's secret path is the fence.
fn is_from(stream: &UnixStream, tree: &Tree) -> bool {
    stream.peer_cred().is_ok_and(|peer| {
        peer.pid().is_none_or(|pid| {
            let session = Pid::from_raw(pid).and_then(|pid| getsid(Some(pid)).ok());
            session.is_some_and(|it| it.as_raw_nonzero().get() == tree.pid)
        })
    })
}

fn too_many() -> Error {
    let why =
        format!("the program has more than {REQUESTS} requests under way; fan out with a map");
    Error::new(ErrorCode::InternalError, why).with_detail("limit", REQUESTS).permanent()
}

/// Keeps `stay` until the program does nothing but wait. A step that was started beside a wait is a
/// process that has yet to reach the channel, and a suspension must not overtake it.
async fn settle<Stay>(op: &Operation, _stay: Stay, tree: Tree) {
    let (mut quiet_looks, mut since) = (0, Instant::now());
    // One look can miss a process that is forked meanwhile.
    while quiet_looks < 2 && since.elapsed() < PATIENCE {
        sleep(LOOK).await;
        if !op.only_stays() {
            (quiet_looks, since) = (0, Instant::now());
            continue;
        }
        let mut tree = tree.clone();
        let is_quiet = spawn_blocking(move || tree.is_quiet()).await.unwrap_or(true);
        quiet_looks = if is_quiet { quiet_looks + 1 } else { 0 };
    }
}
