//! The keys of a command that say how its operations are scheduled and kept, and who may use it.

use std::collections::BTreeMap;

use forrst_core::RawJson;
use forrst_server::{Command, StepName};
use serde_json::Value;

use super::{
    document::{Entry, Result},
    keys,
    table::Table,
};

/// Applies the key `name` of `table`, if it is one of these.
pub(super) fn set(command: Command, name: &str, entry: &Entry, table: &Entry) -> Result<Command> {
    Ok(match name {
        "allow" => command.allow(callers(entry)?),
        "senders" => {
            let add = |command: Command, it: &Entry| Ok(command.senders(it.key, callers(it)?));
            entry.members()?.iter().try_fold::<_, _, Result<_>>(command, add)?
        }
        "permanent_exit_codes" => {
            let codes = entry.items()?.iter().map(Entry::count).collect::<Result<Vec<i32>>>()?;
            command.permanent_exit_codes(codes)
        }
        "internal" if entry.switch()? => command.policy(|it| it.internal()),
        "at_most_once" => {
            let is_on = entry.switch()?;
            let (workflow, attempts) = (table.within("workflow"), table.within("attempts"));
            if is_on
                && (workflow.switch() == Ok(true) || attempts.count().is_ok_and(|it: u32| it > 1))
            {
                return Err(
                    entry.wrong("a workflow, or a command with several attempts, runs again")
                );
            }
            command.policy(move |it| it.at_most_once(is_on))
        }
        "cancellable" => {
            let is_on = entry.switch()?;
            command.policy(move |it| it.cancellable(is_on))
        }
        "keep_key_while_waiting" => {
            let is_on = entry.switch()?;
            command.policy(move |it| it.keep_key_while_waiting(is_on))
        }
        "failed_retention" => {
            let span = entry.duration()?;
            command.policy(move |it| it.failed_retention(span))
        }
        "steps" => {
            let steps = entry.items()?.iter().map(step).collect::<Result<Vec<_>>>()?;
            command.policy(move |it| it.steps(steps.clone()))
        }
        "concurrency_per_caller" => {
            let (limit, other) = (at_least_one(entry)?, table.within("concurrency_per_key"));
            if other.key != table.key {
                return Err(
                    other.wrong("a command has a limit for each caller or for each key, not both")
                );
            }
            command.policy(move |it| it.concurrency_per_caller(limit as usize))
        }
        "concurrency_per_key" => {
            let own = Table::new(entry, keys::CONCURRENCY_PER_KEY, &[])?;
            let limit = at_least_one(own.need("limit", "1")?)? as usize;
            let key = Key::read(own.need("argument", "\"account\"")?, table)?;
            command.policy(move |it| it.concurrency_per_key(limit, key.clone().into_function()))
        }
        "throttle" => throttle(command, entry, table)?,
        _ => command,
    })
}

fn callers(entry: &Entry) -> Result<Vec<String>> {
    let callers = entry.texts()?;
    if callers.iter().any(|it| it == "*") {
        return Err(entry.wrong("each item is one caller's name; to admit all, leave the key out"));
    }
    Ok(callers)
}

fn at_least_one(entry: &Entry) -> Result<u32> {
    Some(entry.count()?).filter(|it| *it > 0).ok_or_else(|| entry.wrong("it must be at least 1"))
}

/// A name, or a table of that and a title.
fn step(entry: &Entry) -> Result<StepName> {
    if !entry.is_table() {
        return Ok(entry.text()?.into());
    }
    let own = Table::new(entry, keys::STEP, &[])?;
    let name = own.need("name", "\"split\"")?.text()?;
    Ok(own.text("title")?.map_or_else(|| (&name).into(), |title| (name.clone(), title).into()))
}

fn throttle(command: Command, entry: &Entry, table: &Entry) -> Result<Command> {
    let own = Table::new(entry, keys::THROTTLE, &[])?;
    let starts = at_least_one(own.need("starts", "10")?)?;
    let period = own.need("per", "\"1s\"")?.duration()?;
    let burst = own.get("burst").map(at_least_one).transpose()?;
    let key = own.get("argument").map(|it| Key::read(it, table)).transpose()?;
    let is_per_caller = own.is_on("per_caller")?;
    if is_per_caller && key.is_some() {
        return Err(
            entry.wrong("a throttle is for each caller or for each argument's value, not both")
        );
    }
    Ok(command.policy(move |policy| {
        let policy = match key.clone() {
            Some(key) => policy.throttle_per_key(starts, period, key.into_function()),
            None if is_per_caller => policy.throttle_per_caller(starts, period),
            None => policy.throttle(starts, period),
        };
        burst.into_iter().fold(policy, |policy, burst| policy.burst(burst))
    }))
}

/// The argument whose value is an operation's key.
#[derive(Clone)]
struct Key {
    argument: String,
    default: Value,
}

impl Key {
    fn read(entry: &Entry, command: &Entry) -> Result<Self> {
        let (argument, declared) = (entry.text()?, command.members()?);
        let declared =
            declared.iter().find(|it| it.key == "arguments").map(Entry::json).transpose()?;
        let schema = declared.as_ref().and_then(|it| it.get(&argument));
        let schema =
            schema.ok_or_else(|| entry.wrong(format_args!("no argument is named {argument:?}")))?;
        Ok(Self { default: schema.get("default").cloned().unwrap_or_default(), argument })
    }

    /// A value is the same key however it was written, and whether it was given or is the default.
    fn into_function(self) -> impl Fn(&BTreeMap<String, RawJson>) -> String + Send + Sync {
        let default = RawJson::from(self.default);
        move |given| given.get(&self.argument).unwrap_or(&default).digest().to_string()
    }
}
