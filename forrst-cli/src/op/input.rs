//! Standard input, where a request is one stage of a pipeline.
//!
//! All stages start at once. A step that began before the stage in front of it had ended would keep the
//! operation from being suspended, and might save what it had made of half of its input.

use std::io::{self, Read};

use forrst_core::channel::LINE_BYTES;

use super::channel::Channel;
use crate::failure::Failure;

/// What a step's program reads.
pub(super) enum Input {
    /// A file, or a pipe that the script reads too, as around `while read`.
    Inherited,
    Whole(Vec<u8>),
    /// The first 64 MiB, after which the pipe has more.
    Begun(Vec<u8>),
}

impl Input {
    /// Reads a pipe that was made for this process alone.
    pub(super) fn take(channel: &Channel) -> Result<Self, Failure> {
        let Some(pipe) = pipe::number(io::stdin()) else { return Ok(Self::Inherited) };
        if pipe::is_shared(pipe) {
            pipe::pause_while_empty();
            return Ok(Self::Inherited);
        }
        let mut bytes = Vec::new();
        let read = io::stdin().take(LINE_BYTES as u64).read_to_end(&mut bytes);
        if read.map_err(|why| Failure::Other(why.into()))? == LINE_BYTES {
            return Ok(Self::Begun(bytes));
        }
        check_source(channel).map(|()| Self::Whole(bytes))
    }
}

/// Tells a request that reads this one's output not to take that for whole.
pub(super) fn disown_output(channel: &Channel) {
    if let Some(pipe) = pipe::number(io::stdout()) {
        let _ = std::fs::write(channel.beside(format!("failed-{pipe}")), "");
    }
}

/// Call this at the end of the input.
pub(super) fn check_source(channel: &Channel) -> Result<(), Failure> {
    let note = pipe::number(io::stdin()).map(|pipe| channel.beside(format!("failed-{pipe}")));
    match note.is_some_and(|it| std::fs::remove_file(it).is_ok()) {
        true => Err(Failure::Other(
            "nothing was done, since the stage before this one has failed".into(),
        )),
        false => Ok(()),
    }
}

#[cfg(unix)]
mod pipe {
    use std::{
        fs, io,
        os::{
            fd::AsFd,
            unix::{fs::MetadataExt, process::parent_id},
        },
    };

    use rustix::{
        event::{PollFd, PollFlags, Timespec, poll},
        fs::{FileType, fstat},
    };

    /// Both ends of a pipe have the same.
    pub(super) fn number(end: impl AsFd) -> Option<u64> {
        let found =
            fstat(end).ok().filter(|it| FileType::from_raw_mode(it.st_mode) == FileType::Fifo);
        found.map(|it| it.st_ino)
    }

    /// Whether it is the parent's input too. Only Linux shows that it is not.
    pub(super) fn is_shared(pipe: u64) -> bool {
        fs::metadata(format!("/proc/{}/fd/0", parent_id())).map_or(true, |it| it.ino() == pipe)
    }

    /// A wait may be feeding it, and this gives the suspension time to come first.
    pub(super) fn pause_while_empty() {
        let _ = poll(
            &mut [PollFd::new(&io::stdin(), PollFlags::IN)],
            Some(&Timespec { tv_sec: 5, tv_nsec: 0 }),
        );
    }
}

#[cfg(not(unix))]
mod pipe {
    pub(super) fn number<End>(_: End) -> Option<u64> {
        None
    }

    pub(super) fn is_shared(_: u64) -> bool {
        true
    }

    pub(super) fn pause_while_empty() {}
}
