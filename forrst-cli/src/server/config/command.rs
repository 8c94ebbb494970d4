//! A table `[commands."NAME"]`.

use std::path::{Path, PathBuf};

use forrst_server::{Command, CommandError};

use super::document::{Entry, Result};

const KEYS: &[&str] = &[
    "run",
    "description",
    "version",
    "arguments",
    "allow_leading_dash",
    "artifacts",
    "env",
    "pass_env",
    "working_dir",
    "messages",
    "timeout",
    "attempts",
    "concurrency",
    "retention",
    "max_queue_time",
];

pub(super) fn read(table: &Entry) -> Result<Command> {
    let settings = table.settings(KEYS)?;
    let setting = |name| settings.iter().find(|it| it.0 == name).map(|it| &it.1);
    let run = setting("run")
        .ok_or_else(|| table.wrong("add the program, as run = [\"PROGRAM\", \"ARGUMENT\"]"))?;

    let vector = vector(run)?;
    let build = |words: usize| {
        let command = Command::new(table.key, &vector[..words]).working_dir(&table.document.folder);
        settings.iter().try_fold(command, |command, (name, entry)| set(command, name, entry))
    };
    let command = build(vector.len())?;
    let Err(error) = command.check() else { return Ok(command) };

    let (name, inner) = error.member().split_once('.').unwrap_or((error.member(), ""));
    let outer = setting(name).unwrap_or(table);
    let culprit = if name == "run" {
        // The element at fault ends the shortest beginning that has the same mistake.
        let fails = |words| build(words).is_ok_and(|it| it.check().as_ref() == Err(&error));
        run.items()?.into_iter().zip(1..).find(|(_, words)| fails(*words)).map(|it| it.0)
    } else {
        outer.members().unwrap_or_default().into_iter().find(|it| it.key == inner)
    };
    Err(culprit.as_ref().unwrap_or(outer).wrong(reason(&error)))
}

/// What is wrong, without the member and without a quoted element of `run`, which may hold a
/// password in any form.
fn reason(error: &CommandError) -> String {
    let message = error.to_string();
    let why = message.strip_prefix(&format!("{}: ", error.member())).unwrap_or(&message);
    match why.rsplit_once("\" has ") {
        Some((_, fault)) if error.member() == "run" => format!("an element has {fault}"),
        _ => why.to_owned(),
    }
}

fn set(command: Command, name: &str, entry: &Entry) -> Result<Command> {
    let each = |command, set: fn(Command, &Entry) -> Result<Command>| {
        entry.members()?.iter().try_fold(command, set)
    };
    Ok(match name {
        "description" => command.description(entry.text()?),
        "version" => command.version(entry.text()?),
        "arguments" => each(command, |command, it| Ok(command.argument(it.key, it.json()?)))?,
        "artifacts" => each(command, |command, it| Ok(command.artifact(it.key, it.text()?)))?,
        "env" => each(command, |command, it| Ok(command.env(it.key, it.text()?)))?,
        "allow_leading_dash" => entry.texts()?.iter().fold(command, Command::allow_leading_dash),
        "pass_env" => entry.texts()?.iter().fold(command, Command::pass_env),
        "working_dir" => match entry.path()? {
            folder if folder.is_dir() => command.working_dir(folder),
            other => return Err(entry.wrong(format_args!("{} is no folder", other.display()))),
        },
        "messages" => command.messages(entry.switch()?),
        "timeout" => command.timeout(entry.duration()?),
        "attempts" => command.attempts(entry.count()?),
        "concurrency" => command.concurrency(entry.count()?),
        "retention" => command.retention(entry.duration()?),
        "max_queue_time" => command.max_queue_time(entry.duration()?),
        _ => command,
    })
}

/// The argument vector, with a program such as `./x.sh` found from the file's folder, whatever the
/// command's working directory is. A bare name is left to `PATH`.
fn vector(run: &Entry) -> Result<Vec<String>> {
    let mut vector = run.texts()?;
    if let Some(program) = vector.first_mut()
        && program.contains(std::path::is_separator)
        && !program.starts_with('{')
        && Path::new(program).is_relative()
    {
        let folder = run.document.folder.to_str();
        let folder = folder.ok_or_else(|| run.wrong("the path of this file is not UTF-8"))?;
        // Braces in the folder's name are no placeholder.
        let folder = folder.replace('{', "{{").replace('}', "}}");
        let path: PathBuf = Path::new(&folder).join(&*program).components().collect();
        *program = path.display().to_string();
    }
    Ok(vector)
}
