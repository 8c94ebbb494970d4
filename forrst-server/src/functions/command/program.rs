//! Why a program does not start. The system says "no such file" of several different mistakes.

use std::{
    env,
    ffi::{OsStr, OsString},
    fs::File,
    io::Read,
    path::{Path, PathBuf, is_separator},
};

use super::definition::Command;
use crate::model::text;

const CRLF: &str = "the script has Windows line ends (CRLF); save it with LF line ends";

/// A program as a command names it, and where it is looked for.
pub(super) struct Program<'a> {
    name: &'a OsStr,
    folder: &'a Path,
    search: OsString,
}

impl<'a> Program<'a> {
    pub(super) fn new(command: &'a Command, name: &'a OsStr) -> Self {
        let search = command.env.get("PATH").cloned().or_else(|| env::var_os("PATH"));
        let folder = command.working_dir.as_deref().unwrap_or(Path::new("."));
        Self { name, folder, search: search.unwrap_or_else(|| "/bin:/usr/bin".into()) }
    }

    fn is_bare(name: &OsStr) -> bool {
        !name.to_string_lossy().contains(is_separator)
    }

    fn find(&self, name: &OsStr) -> Option<PathBuf> {
        if !Self::is_bare(name) {
            return Some(self.folder.join(name)).filter(|it| it.exists());
        }
        let all = env::split_paths(&self.search).map(|it| self.folder.join(it).join(name));
        let all = Vec::from_iter(
            all.flat_map(|it| [it.with_added_extension(env::consts::EXE_EXTENSION), it]),
        );
        all.iter().find(|it| is_executable(it)).or(all.iter().find(|it| it.is_file())).cloned()
    }

    pub(super) fn is_found(&self) -> bool {
        self.find(self.name).is_some()
    }

    /// What keeps it from running, as far as the files show.
    pub(super) fn fault(&self) -> Option<String> {
        if !self.folder.is_dir() {
            return Some(format!("there is no folder {:?} to run in", self.folder));
        }
        match self.find(self.name) {
            None => Some(self.missing()),
            Some(file) if file.is_dir() => Some("it is a folder".into()),
            Some(file) if !is_executable(&file) => {
                Some("the file is not executable; run chmod +x on it".into())
            }
            Some(file) => self.script_fault(&file),
        }
    }

    fn missing(&self) -> String {
        let name = self.name.to_string_lossy();
        let first = name.split_whitespace().next().filter(|first| *first != name);
        if first.is_some_and(|first| self.find(first.as_ref()).is_some()) {
            "there is no such file, since no shell splits it into words; give the program and each \
             argument as a string of its own, like [\"echo\", \"hello\"]"
                .into()
        } else if !Self::is_bare(self.name) {
            "there is no such file".into()
        } else if self.folder.join(self.name).is_file() {
            format!("there is no such file in PATH; for the one in its folder, write ./{name}")
        } else {
            "there is no such file in PATH".into()
        }
    }

    fn script_fault(&self, file: &Path) -> Option<String> {
        let mut start = Vec::new();
        File::open(file).ok()?.take(256).read_to_end(&mut start).ok()?;
        if start.starts_with("\u{feff}#!".as_bytes()) || start.starts_with(b"\xff\xfe#\0") {
            return Some(
                "the script has a byte-order mark before its #!; save it as UTF-8 without".into(),
            );
        }
        let line =
            String::from_utf8_lossy(start.strip_prefix(b"#!")?.split(|it| *it == b'\n').next()?);
        if line.ends_with('\r') {
            return Some(CRLF.into());
        }
        let mut words = line.split_ascii_whitespace();
        let first = words.next()?;
        let named = words.next().filter(|it| first.ends_with("/env") && !it.starts_with('-'));
        let missing = match self.folder.join(first).exists() {
            true => named.filter(|it| self.find(it.as_ref()).is_none())?,
            false => first,
        };
        Some(format!(
            "the script's interpreter {:?} is not installed",
            text::abridged(missing, 100)
        ))
    }

    /// What the system's `error` means.
    pub(super) fn explain_refusal(&self, error: &std::io::Error) -> String {
        self.fault().unwrap_or_else(|| match error.kind() {
            std::io::ErrorKind::NotFound => {
                "the file exists, but its loader does not; it may be built for another system"
                    .into()
            }
            _ => error.to_string(),
        })
    }

    /// The likely cause of a failure that has left `stderr`, if it is the script's own form.
    pub(super) fn explain_failure(&self, stderr: &str) -> Option<String> {
        // How dash and bash quote a word that ends in a carriage return.
        let has_return = ["\r: not found", "\\r': command not found", "Illegal option -\r"];
        let found = self.find(self.name).and_then(|file| self.script_fault(&file));
        found.or_else(|| has_return.iter().any(|it| stderr.contains(it)).then(|| CRLF.into()))
    }
}

fn is_executable(file: &Path) -> bool {
    #[cfg(unix)]
    return file.is_file() && rustix::fs::access(file, rustix::fs::Access::EXEC_OK).is_ok();
    #[cfg(not(unix))]
    return file.is_file();
}
