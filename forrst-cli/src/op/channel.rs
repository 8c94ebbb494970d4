//! The program's end of the channel.

#[cfg(unix)]
use std::os::unix::net::UnixStream as Stream;
use std::{
    env,
    io::{self, BufRead, BufReader, Write},
    path::PathBuf,
    thread,
    time::Duration,
};

use forrst_core::{
    channel::{Answer, Failure as Fail, Request, VARIABLE},
    reserved,
};
use serde::{Serialize, de::DeserializeOwned};

use crate::failure::Failure;

/// No command is a workflow without Unix, so none of these is ever made.
#[cfg(not(unix))]
type Stream = std::fs::File;

/// An attempt that closes a connection is killing its program, or its node has died and the watchdog is
/// about to. To exit before that would let the script take a wait for a failure.
const DOOM: Duration = Duration::from_secs(10);

pub(super) struct Channel(PathBuf);

impl Channel {
    pub(super) fn find() -> Result<Self, Failure> {
        let advice = match env::var_os("FORRST_OPERATION_ID") {
            Some(_) => {
                "this command is no workflow; add `workflow = true` to its table in the config file"
            }
            None => {
                "`forrst op` works only in a script that `forrst serve` runs as a command with \
                 `workflow = true`; start that with `forrst call`, or write a first one with `forrst init`"
            }
        };
        let path = env::var_os(VARIABLE).filter(|it| !it.is_empty());
        path.map(|it| Self(it.into())).ok_or_else(|| Failure::Usage(advice.into()))
    }

    /// A file in the private folder that holds the socket.
    pub(super) fn beside(&self, name: String) -> PathBuf {
        self.0.with_file_name(name)
    }

    pub(super) fn open(&self, request: &Request) -> Result<Connection, Failure> {
        #[cfg(unix)]
        let stream = Stream::connect(&self.0);
        #[cfg(not(unix))]
        let stream = Stream::open(&self.0);
        let over = |why| format!("the attempt that started this process is over ({why})");
        let mut connection =
            Connection(BufReader::new(stream.map_err(|why| Failure::Other(over(why).into()))?));
        connection.send(request)?;
        Ok(connection)
    }

    pub(super) fn ask<T: DeserializeOwned>(&self, request: &Request) -> Result<T, Failure> {
        self.open(request)?.value()
    }

    /// Ends the operation for a mistake that no further attempt would mend.
    pub(super) fn give_up<T>(&self, code: &str, message: String) -> Result<T, Failure> {
        let fail = Fail {
            code: Some(code.into()),
            message: message.clone(),
            details: None,
            permanent: true,
        };
        self.ask::<()>(&Request::Fail(fail))?;
        Err(Failure::Other(message.into()))
    }
}

pub(super) struct Connection(pub(super) BufReader<Stream>);

impl Connection {
    pub(super) fn send(&mut self, value: &impl Serialize) -> Result<(), Failure> {
        let mut line = reserved::unmasked(serde_json::to_vec(value).map_err(broken)?);
        line.retain(|byte| !matches!(byte, b'\n' | b'\r'));
        line.push(b'\n');
        // A refusal may come before the line is read, and the answer then says more than this error would.
        let _ = self.0.get_mut().write_all(&line);
        Ok(())
    }

    pub(super) fn answer(&mut self) -> Result<Answer, Failure> {
        let mut line = Vec::new();
        if self.0.read_until(b'\n', &mut line).is_err() || !line.ends_with(b"\n") {
            thread::sleep(DOOM);
            return Err(broken(io::Error::from(io::ErrorKind::UnexpectedEof)));
        }
        serde_json::from_slice(&reserved::mask(&line)).map_err(broken)
    }

    pub(super) fn value<T: DeserializeOwned>(&mut self) -> Result<T, Failure> {
        match self.answer()? {
            Answer::Value(value) => value.parse().map_err(broken),
            Answer::Error(error) => Err(Failure::Other(error.to_string().into())),
            Answer::Run { .. } => Err(broken("it asks for work that no step has offered")),
        }
    }
}

pub(super) fn broken(why: impl std::fmt::Display) -> Failure {
    Failure::Other(format!("the channel to the attempt has failed: {why}").into())
}
