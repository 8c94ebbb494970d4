//! The history: one append-only file, outside the store, that the nodes and the clients all write.
//!
//! Each event is one `write` in append mode, so the order in the file is the order in time.

use std::{
    fs,
    io::{BufRead, BufReader, Write},
    path::Path,
};

use forrst_client::{OperationId, Status};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    Result,
    plan::{Fault, Job, Role},
};

/// A server process. One that is started again gets a new number.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Process(pub(crate) u32);

/// One run of the handler: its process and a count. It is also the value of each step and result that
/// the run makes, which tells whose write the store took.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize, JsonSchema)]
pub(crate) struct Run(pub(crate) u32, pub(crate) u32);

impl Run {
    pub(crate) fn process(self) -> Process {
        Process(self.0)
    }
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Entry {
    Operation(OperationId, Event),
    /// A fault is about to strike that process, or with none all of them or their store.
    Fault(Fault, Option<Process>),
    /// That process has ended.
    Gone(Process),
    /// A job was refused its lock, and will ask again.
    LockedOut,
    /// The schedule is running at this time, in milliseconds. Its first and last moments are noted.
    Ticking(i64),
    /// Every fault is over, every callback has come, and the store has no unfinished operation.
    Quiet,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) enum Event {
    /// A client's submit was answered with this operation.
    Acknowledged(Job),
    /// The handler was entered.
    Began { run: Run, job: u32, attempt: u32, role: Option<Role> },
    /// The side effect: a run did the work of a part, and will now try to save it.
    Made { run: Run, part: Part },
    /// `step` returned a value to the handler, so that value is saved.
    Got { step: u8, value: Run },
    /// `undo` returned, so that undo is due if the operation does not complete.
    Registered { undo: u8 },
    /// `artifact` returned, so the operation has the file.
    Published,
    /// The handler called `sleep` at that time, in milliseconds.
    LayDown { at: i64 },
    /// `sleep` returned.
    Woke { at: i64 },
    /// The wait with that number got the message with that body.
    Received { wait: u8, body: u8 },
    /// `map` returned these results, with none for a child that did not complete.
    Joined(Vec<Option<Run>>),
    /// The handler returned or was dropped.
    Left(Run),
    /// The client that follows the operation got an answer. It has one request out at a time.
    Saw(View),
    /// A node said that there is no such operation.
    NotFound,
    /// The client asked a final operation for its artifact.
    Downloaded(File),
    /// The receiver took a callback with a good signature.
    CalledBack(View),
}

/// Something that a run makes and the store keeps.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Part {
    Step(u8),
    Artifact,
    Result,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum File {
    Absent,
    Damaged,
    MadeBy(Run),
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct View {
    pub(crate) status: Status,
    pub(crate) result: Option<Run>,
    /// The saved steps. Only a record has them; a cancellation and a callback do not.
    pub(crate) steps: Option<Vec<(u8, Run)>>,
}

pub(crate) struct Log(fs::File);

impl Log {
    pub(crate) fn open(path: &Path) -> Result<Self> {
        Ok(Self(fs::File::options().create(true).append(true).open(path)?))
    }

    pub(crate) fn event(&self, id: &OperationId, event: Event) {
        self.write(&Entry::Operation(id.clone(), event));
    }

    /// Ends the process if it cannot write, since a history with a hole proves nothing.
    pub(crate) fn write(&self, entry: &Entry) {
        // The line break comes first, so a line that SIGKILL cuts short does not spoil the next.
        let mut line = vec![b'\n'];
        let encoded = serde_json::to_writer(&mut line, entry).map_err(Into::into);
        if let Err(error) = encoded.and_then(|()| (&self.0).write_all(&line)) {
            eprintln!("cannot write the history: {error}");
            std::process::exit(2);
        }
    }
}

/// Leaves out a line that was cut short: its writer died before it could act on it.
pub(crate) fn read(path: &Path) -> Result<Vec<Entry>> {
    let mut entries = Vec::new();
    for (index, line) in BufReader::new(fs::File::open(path)?).lines().enumerate() {
        match serde_json::from_str(&line?) {
            Ok(entry) => entries.push(entry),
            Err(error) if error.is_eof() => {}
            Err(error) => return Err(format!("{}:{}: {error}", path.display(), index + 1).into()),
        }
    }
    Ok(entries)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_cut_short_is_left_out_and_a_damaged_one_is_an_error() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let log = Log::open(file.path()).unwrap();
        (&log.0).write_all(b"\n{\"Fault\":[\"Ki").unwrap();
        log.write(&Entry::Fault(Fault::Crash, None));
        assert!(matches!(read(file.path()).unwrap()[..], [Entry::Fault(Fault::Crash, None)]));

        (&log.0).write_all(b"\nnonsense").unwrap();
        assert!(read(file.path()).unwrap_err().to_string().contains(":4:"));
    }
}
