//! Where a download goes: a file that appears whole or not at all, or a stream that is no terminal.

use std::{
    fs::{self, File},
    io::{self, IsTerminal, Write},
    path::{Path, PathBuf},
};

use tempfile::NamedTempFile;

use super::output::harmless;
use crate::failure::Failure;

pub(crate) enum Destination {
    Stdout,
    /// A pipe or a device, which a new file must not take the place of.
    Stream(PathBuf),
    File {
        path: PathBuf,
        may_replace: bool,
    },
}

impl Destination {
    /// A script may have `name` from the server, so only a file that `output` names is replaced.
    pub(crate) fn choose(output: Option<PathBuf>, name: &str) -> Result<Self, Failure> {
        let folder = match output {
            None => PathBuf::new(),
            Some(path) if path.as_os_str() == "-" => return Ok(Self::Stdout),
            Some(path) => match fs::metadata(&path) {
                Ok(found) if found.is_dir() => path,
                Ok(found) if !found.is_file() => return Ok(Self::Stream(path)),
                _ if path.to_string_lossy().ends_with(std::path::is_separator) => {
                    return Err(Failure::Usage(format!("there is no folder {}", shown(&path))));
                }
                _ => return Ok(Self::File { path, may_replace: true }),
            },
        };
        if !is_file_name(name) {
            return Err(Failure::Usage(format!("{name:?} is no file name; give one with -o FILE")));
        }
        let path = folder.join(name);
        if path.symlink_metadata().is_ok() {
            let path = shown(&path);
            return Err(Failure::Usage(format!(
                "{path} exists; to replace it, name it with -o FILE"
            )));
        }
        Ok(Self::File { path, may_replace: false })
    }

    pub(crate) fn file(&self) -> Option<&Path> {
        match self {
            Self::File { path, .. } => Some(path),
            _ => None,
        }
    }

    pub(crate) fn open(self) -> Result<Sink, Failure> {
        let name = match &self {
            Self::Stdout => "standard output".to_owned(),
            Self::Stream(path) | Self::File { path, .. } => shown(path),
        };
        let target = match self {
            Self::Stdout => stream(io::stdout())?,
            Self::Stream(path) => stream(
                File::options().write(true).open(path).map_err(|why| unwritten(&name, why))?,
            )?,
            Self::File { path, may_replace } => {
                // A link keeps pointing at the file that is replaced.
                let path = fs::canonicalize(&path).unwrap_or(path);
                let draft = draft_beside(&path).map_err(|why| unwritten(&name, why))?;
                Target::Draft { draft, path, may_replace }
            }
        };
        Ok(Sink { name, target })
    }
}

fn stream(stream: impl Write + IsTerminal + 'static) -> Result<Target, Failure> {
    if stream.is_terminal() {
        let why =
            "an artifact can garble a terminal; pipe it to a program, or save it with -o FILE";
        return Err(Failure::Usage(why.into()));
    }
    Ok(Target::Stream(Box::new(stream)))
}

/// It is in the same folder, since only there a rename is sure to be one step.
fn draft_beside(path: &Path) -> io::Result<NamedTempFile> {
    let folder = path.parent().filter(|it| !it.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let create = |path: &Path| File::create_new(path);
    let draft =
        tempfile::Builder::new().prefix(".forrst-").suffix(".part").make_in(folder, create)?;
    if let Ok(old) = fs::metadata(path) {
        draft.as_file().set_permissions(old.permissions())?;
    }
    Ok(draft)
}

fn is_file_name(name: &str) -> bool {
    let is_odd = |letter: char| {
        letter.is_control() || "/\\".contains(letter) || (cfg!(windows) && letter == ':')
    };
    !matches!(name, "" | "." | "..") && !name.contains(is_odd)
}

fn shown(path: &Path) -> String {
    harmless(&path.to_string_lossy())
}

fn unwritten(name: &str, error: io::Error) -> Failure {
    match error.kind() {
        io::ErrorKind::BrokenPipe => Failure::OutputClosed,
        _ => Failure::Other(format!("could not write to {name}: {error}").into()),
    }
}

/// Dropping it before [`finish`](Self::finish) leaves no file.
pub(crate) struct Sink {
    name: String,
    target: Target,
}

enum Target {
    Stream(Box<dyn Write>),
    Draft { draft: NamedTempFile, path: PathBuf, may_replace: bool },
}

impl Sink {
    pub(crate) fn write(&mut self, bytes: &[u8]) -> Result<(), Failure> {
        let written = match &mut self.target {
            Target::Stream(stream) => stream.write_all(bytes),
            Target::Draft { draft, .. } => draft.as_file_mut().write_all(bytes),
        };
        written.map_err(|why| unwritten(&self.name, why))
    }

    pub(crate) fn finish(self) -> Result<(), Failure> {
        let finished = match self.target {
            Target::Stream(mut stream) => stream.flush(),
            Target::Draft { draft, path, may_replace } => {
                draft.as_file().sync_all().and_then(|()| {
                    let kept = if may_replace {
                        draft.persist(path)
                    } else {
                        draft.persist_noclobber(path)
                    };
                    kept.map(drop).map_err(|failure| failure.error)
                })
            }
        };
        finished.map_err(|why| unwritten(&self.name, why))
    }
}
