//! `forrst op artifact` and `forrst op fetch`

use std::{
    env,
    fs::File,
    io::{self, BufRead, Read},
    path::{self, Path, PathBuf},
};

use forrst_core::{Artifact, OperationId, channel::Request};
use tempfile::NamedTempFile;

use super::{
    channel::{Channel, broken},
    input,
};
use crate::{failure::Failure, ui::destination::Destination};

/// No server stores an artifact of this size, and an endless pipe must not fill the disk.
const SPOOL_BYTES: u64 = 16 << 30;

pub(super) fn store(channel: &Channel, name: String, file: &Path) -> Result<(), Failure> {
    let unread = |why| Failure::Other(format!("cannot read {}: {why}", file.display()).into());
    let spooled = spool(file).map_err(unread)?;
    if spooled.is_some() {
        input::check_source(channel)?;
    }
    let path = spooled.as_ref().map_or(file, NamedTempFile::path);
    // The server opens it, to which /dev/stdin would mean its own. On a replay it need not exist.
    let path = path.canonicalize().or_else(|_| path::absolute(path)).map_err(unread)?;
    let path = path.into_os_string().into_string();
    let path = path.map_err(|_| Failure::Usage(format!("the path {file:?} is not UTF-8")))?;
    channel.ask(&Request::Artifact { name, path })
}

/// A copy of what only this process can read, such as a pipe.
fn spool(file: &Path) -> io::Result<Option<NamedTempFile>> {
    let source: Box<dyn Read> = match file.metadata() {
        _ if file.as_os_str() == "-" => Box::new(io::stdin()),
        Ok(found) if !found.is_file() && !found.is_dir() => Box::new(File::open(file)?),
        _ => return Ok(None),
    };
    let folder = env::var_os("FORRST_STATE_DIR").map_or_else(env::temp_dir, PathBuf::from);
    let mut copy = NamedTempFile::new_in(folder)?;
    match io::copy(&mut source.take(SPOOL_BYTES), &mut copy)? {
        SPOOL_BYTES => {
            Err(io::Error::other(format!("it is over the limit of {SPOOL_BYTES} bytes")))
        }
        _ => Ok(Some(copy)),
    }
}

pub(super) fn fetch(
    channel: &Channel,
    operation_id: OperationId,
    name: String,
    output: Option<PathBuf>,
) -> Result<(), Failure> {
    let destination = Destination::choose(output.or_else(|| Some("-".into())), &name)?;
    let mut connection = channel.open(&Request::Fetch { operation_id, name })?;
    let size = connection.value::<Artifact>()?.size;
    let (mut rest, mut sink) = (connection.0.take(size), destination.open()?);
    while rest.limit() > 0 {
        let piece = rest.fill_buf().map_err(broken)?;
        if piece.is_empty() {
            return Err(broken("the artifact broke off before its end"));
        }
        sink.write(piece)?;
        let length = piece.len();
        rest.consume(length);
    }
    sink.finish()
}
