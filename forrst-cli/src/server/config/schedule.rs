//! A table `[schedules.NAME]`.

use std::{fmt::Display, str::FromStr};

use forrst_core::operations::ScheduleDefinition;

use super::{
    document::{Entry, Result},
    keys::SCHEDULE as KEYS,
};

pub(crate) struct Schedule {
    pub(crate) definition: ScheduleDefinition,
    /// How a message about the table begins: `FILE:LINE: schedules.NAME: `.
    heading: String,
    /// The same for each of its keys.
    keys: Vec<(&'static str, String)>,
}

/// `outer` are the server's keys.
pub(super) fn read(table: &Entry, outer: &[&str]) -> Result<Schedule> {
    for member in table.members()? {
        if member.key == "name" {
            return Err(member.wrong("the heading gives the name; leave this key out"));
        }
        // TOML reads [schedules.files.clean] as a table within the schedule `files`.
        if member.is_table()
            && !member.is_among(KEYS)
            && member.within("function").key == "function"
        {
            return Err(member
                .wrong("unknown key; a name with a dot needs quotes, as in [schedules.\"a.b\"]"));
        }
    }
    let settings = table.settings(KEYS, outer)?;
    let setting = |name| settings.iter().find(|it| it.0 == name).map(|it| &it.1);
    let function = setting("function")
        .ok_or_else(|| table.wrong("add the function to start, as function = \"NAME\""))?;
    let mut definition = ScheduleDefinition::new(table.key, function.text()?);
    for (name, entry) in &settings {
        match *name {
            "version" => definition.version = Some(parsed(entry)?),
            "arguments" => {
                warn_of_slid(entry, outer)?;
                definition.arguments = Some(entry.json()?.into());
            }
            "cron" => definition.cron = Some(entry.text()?),
            "every" => definition.every = Some(entry.duration()?.into()),
            "timezone" => definition.timezone = Some(entry.text()?),
            "missed" => definition.missed = parsed(entry)?,
            "overlap" => definition.overlap = parsed(entry)?,
            _ => {}
        }
    }
    match (setting("cron"), setting("every")) {
        (None, None) => {
            Err(table.wrong("add when it runs, as cron = \"30 2 * * *\" or every = \"15m\""))
        }
        (Some(_), Some(every)) => Err(every.wrong("a schedule has either cron or every, not both")),
        _ => {
            let keys = settings.iter().map(|(name, entry)| (*name, entry.wrong(""))).collect();
            Ok(Schedule { definition, heading: table.wrong(""), keys })
        }
    }
}

fn parsed<T: FromStr<Err: Display>>(entry: &Entry) -> Result<T> {
    entry.text()?.parse().map_err(|why| entry.wrong(why))
}

/// A heading holds until the next, so a setting that is added below `[schedules.NAME.arguments]`
/// becomes an argument.
fn warn_of_slid(arguments: &Entry, outer: &[&str]) -> Result<()> {
    for member in arguments.members()? {
        if member.place() != arguments.place() && (member.is_among(KEYS) || member.is_among(outer))
        {
            member.warn("here the key is an argument of the function; if it is meant as a setting, move it above the heading");
        }
    }
    Ok(())
}

impl Schedule {
    /// The library's refusal with its line, if it is about this schedule. Only a service that has all
    /// its functions can judge one.
    pub(super) fn place(&self, refusal: &str) -> Option<String> {
        let why = refusal.strip_prefix(&format!("the schedule {:?}: ", self.definition.name))?;
        let of_key = self.keys.iter().find_map(|(key, start)| {
            Some(format!("{start}{}", why.strip_prefix(key)?.strip_prefix(": ")?))
        });
        Some(of_key.unwrap_or_else(|| format!("{}{why}", self.heading)))
    }
}
