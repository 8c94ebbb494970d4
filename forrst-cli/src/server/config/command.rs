//! A table `[commands."NAME"]`.

use std::{
    path::{Path, PathBuf},
    time::Duration,
};

use forrst_server::{Command, CommandError};

use super::{
    document::{Entry, Result},
    keys, policy,
};
use crate::args::expand;

/// Those that hold a table whose keys are the user's own.
const OPEN_TABLES: &[&str] = &["arguments", "artifacts", "uploads", "env"];

/// The longest delay between attempts, unless the first is longer.
const DEFAULT_CAP: Duration = Duration::from_secs(300);

/// `outer` are the server's keys, and `runs` says whether it has workers.
pub(super) fn read(table: &Entry, outer: &[&str], runs: bool) -> Result<Command> {
    let settings = table.settings(keys::COMMAND, outer)?;
    let setting = |name| settings.iter().find(|it| it.0 == name).map(|it| &it.1);
    let run = setting("run")
        .ok_or_else(|| table.wrong("add the program, as run = [\"PROGRAM\", \"ARGUMENT\"]"))?;

    let build = |words: &[String]| {
        let command = Command::new(table.key, words).working_dir(&table.document.folder);
        settings.iter().try_fold(command, |command, (name, entry)| set(command, name, entry, table))
    };
    let mut vector = run.texts()?;
    let is_found = build(&vector)?.finds_program();
    if let Some(program) = vector.first_mut() {
        *program = locate(run, program, is_found)?;
    }
    let mut command = build(&vector)?;
    let slid = slid(&settings, outer);
    let Err(error) = command.check() else {
        slid.iter().for_each(|it| it.warn(SLID));
        for warning in command.take_warnings(runs) {
            let culprit = table.within(warning.member());
            if !slid.iter().any(|it| it.key == culprit.key && it.place() == culprit.place()) {
                culprit.warn(reason(&warning));
            }
        }
        warn_of_the_rest(&settings)?;
        return Ok(command);
    };

    let (name, inner) = error.member().split_once('.').unwrap_or((error.member(), ""));
    let outer = setting(name).unwrap_or(table);
    let culprit = if name == "run" {
        // The element at fault ends the shortest beginning that has the same mistake.
        let fails =
            |words| build(&vector[..words]).is_ok_and(|it| it.check().as_ref() == Err(&error));
        run.items()?.into_iter().zip(1..).find(|(_, words)| fails(*words)).map(|it| it.0)
    } else {
        outer.members().unwrap_or_default().into_iter().find(|it| it.key == inner)
    };
    let culprit = culprit.as_ref().unwrap_or(outer);
    let has_slid = slid.iter().any(|it| it.key == culprit.key && it.place() == culprit.place());
    Err(culprit.wrong(if has_slid { SLID.to_owned() } else { reason(&error) }))
}

const SLID: &str = "below this heading the key is no setting of the command or the server; \
                    if it is meant as one, move it above the heading";

/// The keys that stand in a table within the command, but look like settings. A heading holds until
/// the next, so whatever is added at the end of a file lands under the last.
fn slid<'a>(settings: &[(&str, Entry<'a>)], outer: &[&str]) -> Vec<Entry<'a>> {
    let members = |entry: &Entry<'a>| entry.members().unwrap_or_default();
    let mut found = Vec::new();
    for (name, table) in settings.iter().filter(|(name, _)| OPEN_TABLES.contains(name)) {
        for member in members(table) {
            match member.is_table() {
                true if *name == "arguments" => {
                    found.extend(members(&member).into_iter().filter(|it| it.key != "description"));
                }
                true => {}
                // Any word may name a file, so only one that holds a duration is suspect.
                false if matches!(*name, "artifacts" | "uploads") && member.duration().is_err() => {
                }
                false => found.push(member),
            }
        }
    }
    found.retain(|it| it.is_among(keys::COMMAND) || it.is_among(outer));
    found
}

fn warn_of_the_rest(settings: &[(&str, Entry)]) -> Result<()> {
    let setting = |name| settings.iter().find(|it| it.0 == name).map(|it| &it.1);
    let is_workflow = setting("workflow").is_some_and(|it| it.switch() == Ok(true));
    let repeats = setting("attempts").map_or(is_workflow, |it| it.count() != Ok(1_u32));
    for (name, entry) in settings {
        if matches!(*name, "backoff" | "permanent_exit_codes") && !repeats {
            entry.warn("it has no effect with one attempt; set attempts too");
        }
        for variable in if *name == "env" { entry.members()? } else { Vec::new() } {
            let text = variable.text()?;
            if text.starts_with("~/") || expand::variables(&text).as_deref() != Ok(&text) {
                variable.warn("the program gets this text as it is; pass_env passes on a variable");
            }
        }
    }
    Ok(())
}

/// The first delay, or a table of that and the longest.
fn backoff(command: Command, entry: &Entry) -> Result<Command> {
    let (mut first, mut cap) = (Duration::from_secs(1), None);
    if !entry.is_table() {
        first = entry.duration()?;
    } else {
        for (name, part) in entry.settings(keys::BACKOFF, &[])? {
            match name {
                "first" => first = part.duration()?,
                _ => cap = Some(part.duration()?),
            }
        }
    }
    Ok(command.backoff(first, cap.unwrap_or(first.max(DEFAULT_CAP))))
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

fn set(command: Command, name: &str, entry: &Entry, table: &Entry) -> Result<Command> {
    let each = |command, set: fn(Command, &Entry) -> Result<Command>| {
        entry.members()?.iter().try_fold(command, set)
    };
    Ok(match name {
        "description" => command.description(entry.text()?),
        "version" => command.version(entry.text()?),
        "arguments" => each(command, |command, it| Ok(command.argument(it.key, it.json()?)))?,
        "artifacts" => each(command, |command, it| Ok(command.artifact(it.key, it.text()?)))?,
        "uploads" => each(command, |command, it| Ok(command.upload(it.key, it.text()?)))?,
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
        "backoff" => backoff(command, entry)?,
        "concurrency" => command.concurrency(entry.count()?),
        "retention" => command.retention(entry.duration()?),
        "max_queue_time" => command.max_queue_time(entry.duration()?),
        "workflow" if entry.switch()? => {
            let own = std::env::current_exe().map_err(|why| entry.wrong(why))?;
            command.workflow(true).forrst_program(own)
        }
        _ => policy::set(command, name, entry, table)?,
    })
}

/// The `program` as the server has to name it. A path such as `./x.sh` starts at the file's folder,
/// whatever the command's working directory is, and so does a bare name unless it `is_found` in `PATH`.
fn locate(run: &Entry, program: &str, is_found: bool) -> Result<String> {
    // Braces in a folder's name are no placeholder.
    let escaped = |text: &str| text.replace('{', "{{").replace('}', "}}");
    let folder = &run.document.folder;
    let mut program = program.to_owned();
    if program.starts_with(['~', '$']) && !program.contains('{') {
        // A node without workers needs neither the program nor its variable.
        program = expand::path(&program, folder).map_or(program, |it| escaped(&it));
    }
    let is_path = program.contains(std::path::is_separator);
    let is_here = if is_path {
        !program.starts_with('{')
    } else {
        !is_found && folder.join(&program).is_file()
    };
    if !is_here || Path::new(&program).is_absolute() {
        return Ok(program);
    }
    let folder = folder.to_str().ok_or_else(|| run.wrong("the path of this file is not UTF-8"))?;
    let path: PathBuf = Path::new(&escaped(folder)).join(program).components().collect();
    Ok(path.display().to_string())
}
