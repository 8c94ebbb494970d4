//! The variables that a program finds.

use std::{env, io, path::Path, process};

use forrst_core::channel;

use super::{definition::Command, scratch::Scratch};
use crate::engine::Operation;

#[cfg(not(windows))]
const INHERITED: &[&str] = &["PATH", "HOME", "LANG", "LC_ALL", "TZ", "TMPDIR"];
#[cfg(windows)]
const INHERITED: &[&str] = &["PATH", "PATHEXT", "SystemRoot", "USERPROFILE", "TEMP", "TMP"];

pub(super) const OPERATION_ID: &str = "FORRST_OPERATION_ID";
const STATE_DIR: &str = "FORRST_STATE_DIR";
const ATTEMPT: &str = "FORRST_ATTEMPT";
/// Marks all that descends from one start of a program, wherever it goes.
#[cfg_attr(not(unix), expect(dead_code))]
pub(super) const MARK: &str = "FORRST_RUN";

/// Those that no command may set.
pub(super) const RESERVED: [&str; 3] = [OPERATION_ID, STATE_DIR, ATTEMPT];

/// Where one start of a program finds its things.
pub(super) struct Places<'a> {
    pub(super) state: &'a Path,
    pub(super) scratch: &'a Scratch,
    pub(super) channel: Option<&'a Path>,
}

pub(super) fn set(
    process: &mut process::Command,
    command: &Command,
    op: &Operation,
    places: &Places<'_>,
) -> io::Result<()> {
    let passed = command.pass_env.iter().map(String::as_str).chain(INHERITED.iter().copied());
    let caller = op.caller();
    process
        .env_clear()
        // On a pipe, Python keeps its output until it exits, and loses it if it is killed.
        .env("PYTHONUNBUFFERED", "1")
        // A command that has its own use for one of these three names keeps it.
        .env("FORRST_CALLER", caller.as_ref().map_or("", |it| it.id()))
        .env("FORRST_TENANT", caller.as_ref().and_then(|it| it.tenant()).unwrap_or_default())
        .env("FORRST_ARGUMENTS", places.scratch.arguments())
        .envs(passed.filter_map(|name| Some((name, env::var_os(name)?))))
        .envs(&command.env)
        .envs(places.channel.map(|path| (channel::VARIABLE, path)))
        .env(OPERATION_ID, op.id().as_str())
        .env(STATE_DIR, places.state)
        .env(ATTEMPT, op.attempt().to_string());
    if let Some(program) = &command.forrst_program {
        let search = command.env.get("PATH").cloned().or_else(|| env::var_os("PATH"));
        let search = search.unwrap_or_else(|| "/bin:/usr/bin".into());
        let own = places.scratch.link("forrst", program)?;
        let all = env::join_paths([own].into_iter().chain(env::split_paths(&search)));
        process.env("PATH", all.map_err(io::Error::other)?);
    }
    if let Some(locale) = op.locale() {
        let parts = [
            ("FORRST_LANGUAGE", Some(&locale.language)),
            ("FORRST_TIMEZONE", locale.timezone.as_ref()),
            ("FORRST_CURRENCY", locale.currency.as_ref()),
        ];
        process.envs(parts.into_iter().filter_map(|(name, value)| Some((name, value?))));
    }
    Ok(())
}
