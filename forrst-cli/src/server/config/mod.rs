//! The config file of `forrst serve`: its flags as keys, commands and schedules.

mod command;
mod document;
mod schedule;

use forrst_server::{Builder, Command, Service};

use self::{
    document::{Document, Entry, Result},
    schedule::Schedule,
};
use crate::{args::store, server::flags::Flags};

const KEYS: &[&str] = &[
    "listen",
    "store",
    "schema",
    "no_migrate",
    "store_listen_url",
    "store_connections",
    "test_service",
    "workers",
    "fair",
    "lease",
    "retention",
    "grace",
    "drain",
    "state_dir",
    "tokens",
    "callback_allow",
    "allow_origin",
    "allow_unauthenticated",
    "commands",
    "schedules",
];

/// The keys that only a PostgreSQL store takes.
const POSTGRES_KEYS: &[&str] = &["schema", "no_migrate", "store_listen_url", "store_connections"];

/// What a file says besides the flags.
#[derive(Default)]
pub(crate) struct Config {
    pub(crate) commands: Vec<Command>,
    pub(crate) schedules: Vec<Schedule>,
    /// The lines that set up the store, whose mistakes show only when it is opened.
    store_places: Vec<String>,
}

impl Config {
    /// Checks the whole file that `args` names, if any, and fills in the flags that `args` leaves out.
    pub(crate) async fn read(args: &mut Flags) -> Result<Self> {
        args.expand()?;
        let Some(path) = &args.config else { return Ok(Self::default()) };
        let document = Document::read(path)?;
        let parsed = document.parse()?;
        let (mut config, mut tables) = (Self::default(), Vec::new());
        // A SQLite file given as a flag replaces the file's store with all of its settings.
        let store_given = args.store.store.is_some();
        let replaced = args.store.store.as_deref().is_some_and(|it| !store::may_hold_password(it));
        for (name, entry) in document.root(&parsed).settings(KEYS, &[])? {
            let for_postgres = POSTGRES_KEYS.contains(&name);
            if name == "commands" {
                tables = entry.members()?;
            } else if name == "schedules" {
                for table in entry.members()? {
                    config.schedules.push(schedule::read(&table, KEYS)?);
                }
            } else if (for_postgres && replaced) || (name == "store" && store_given) {
                // What is set aside may name a variable that is not set here.
                if !entry.text().is_ok_and(|it| it.contains('$')) {
                    fill(&mut Flags::default(), name, &entry).await?;
                }
            } else {
                fill(args, name, &entry).await?;
                if for_postgres || name == "store" {
                    config.store_places.push(format!("{} ({name})", entry.place()));
                }
            }
        }
        for table in &tables {
            config.commands.push(command::read(table, KEYS, args.workers != Some(0))?);
        }
        Ok(config)
    }

    /// Adds to an error about a schedule where the file declares it.
    pub(crate) fn about_schedules(&self, error: impl std::fmt::Display) -> String {
        let error = error.to_string();
        let placed = self.schedules.iter().find_map(|schedule| schedule.place(&error));
        placed.map_or(error, |it| store::hide_passwords(&it))
    }

    /// Adds to an error about the store where the file sets it up.
    pub(crate) fn about_store(&self, error: impl std::fmt::Display) -> String {
        match &self.store_places[..] {
            [] => error.to_string(),
            places => format!("{error}\n  the store is set up at {}", places.join(", ")),
        }
    }
}

async fn fill(args: &mut Flags, name: &str, entry: &Entry<'_>) -> Result<()> {
    match name {
        "listen" => unless_given(&mut args.listen, address(entry)?),
        "store" => unless_given(&mut args.store.store, location(entry)?),
        "schema" => unless_given(&mut args.store.schema, entry.text()?),
        "no_migrate" => args.postgres.no_migrate |= entry.switch()?,
        "store_listen_url" => unless_given(&mut args.postgres.store_listen_url, entry.expanded()?),
        "store_connections" => unless_given(&mut args.postgres.store_connections, entry.count()?),
        "test_service" => args.test_service |= entry.switch()?,
        "workers" => {
            unless_given(&mut args.workers, tried(entry, entry.count()?, Builder::workers).await?);
        }
        "fair" => args.fair |= entry.switch()?,
        "lease" => {
            unless_given(&mut args.lease, tried(entry, entry.duration()?, Builder::lease).await?);
        }
        "retention" => {
            let retention = tried(entry, entry.duration()?, Builder::retention).await?;
            unless_given(&mut args.retention, retention);
        }
        "grace" => unless_given(&mut args.grace, entry.duration()?),
        "drain" => unless_given(&mut args.drain, entry.duration()?),
        "state_dir" => unless_given(&mut args.state_dir, entry.path()?),
        "tokens" => unless_given(&mut args.tokens, entry.path()?),
        "callback_allow" => {
            let allow = |builder: Builder, host: String| {
                builder.callback_secret("this service sends no callback").callback_allow(host)
            };
            list(&mut args.callback_allow, entry, allow).await?;
        }
        "allow_origin" => list(&mut args.allow_origin, entry, Builder::allow_origin).await?,
        "allow_unauthenticated" => args.allow_unauthenticated |= entry.switch()?,
        _ => {}
    }
    Ok(())
}

fn unless_given<T>(flag: &mut Option<T>, value: T) {
    flag.get_or_insert(value);
}

async fn list(
    flag: &mut Vec<String>,
    entry: &Entry<'_>,
    set: fn(Builder, String) -> Builder,
) -> Result<()> {
    let mut values = Vec::new();
    for item in entry.items()? {
        values.push(tried(&item, item.text()?, set).await?);
    }
    if flag.is_empty() {
        *flag = values;
    }
    Ok(())
}

/// Lets the library judge one setting alone, so that its refusal has a line. A service with no
/// store and no listener starts nothing.
async fn tried<T: Clone>(entry: &Entry<'_>, value: T, set: fn(Builder, T) -> Builder) -> Result<T> {
    let started = set(Service::builder("forrst"), value.clone()).start().await;
    started.map(|_| value).map_err(|why| entry.wrong(why))
}

fn address(entry: &Entry) -> Result<String> {
    let text = entry.expanded()?;
    let has_port = text.rsplit_once(':').is_some_and(|(_, port)| port.parse::<u16>().is_ok());
    if !has_port || store::may_hold_password(&text) {
        return Err(entry.wrong("expected HOST:PORT, such as \"127.0.0.1:8080\""));
    }
    Ok(text)
}

fn location(entry: &Entry) -> Result<String> {
    let text = entry.expanded()?;
    if store::may_hold_password(&text) {
        return Ok(text);
    }
    let path = entry.as_path(text)?.into_os_string().into_string();
    path.map_err(|_| entry.wrong("the path of this file is not UTF-8"))
}

#[cfg(test)]
mod tests {
    use clap::Args as _;

    use super::*;

    #[test]
    fn every_flag_of_serve_is_a_key() {
        let serve = Flags::augment_args(clap::Command::new("serve"));
        let flags = serve.get_arguments().filter_map(clap::Arg::get_long);
        let mut flags = Vec::from_iter(flags.map(|flag| flag.replace('-', "_")));
        flags.retain(|flag| flag != "config");
        flags.extend(["commands", "schedules"].map(str::to_owned));
        flags.sort();
        let mut keys = KEYS.to_vec();
        keys.sort_unstable();
        assert_eq!(flags, keys);
    }
}
