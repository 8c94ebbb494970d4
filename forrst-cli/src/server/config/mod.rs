//! The config file of `forrst serve`: its flags as keys, commands and schedules.

mod command;
mod document;
mod extensions;
#[cfg(test)]
mod fuzz;
mod keys;
mod policy;
#[cfg(test)]
mod reference;
mod schedule;
mod table;
mod trial;

use std::sync::LazyLock;

use clap::ValueEnum;
use forrst_server::{Builder, Command};

use self::{
    document::{Document, Entry, Result},
    extensions::Extensions,
    schedule::Schedule,
    trial::tried,
};
use crate::{
    args::store,
    server::{
        flags::Flags,
        limits::{Field, LIMITS},
        log,
    },
};

static KEYS: LazyLock<Vec<&str>> =
    LazyLock::new(|| OWN_KEYS.iter().copied().chain(LIMITS.iter().map(|it| it.key)).collect());

/// The keys other than those of the limits.
const OWN_KEYS: &[&str] = &[
    "listen",
    "socket",
    "tls_cert",
    "tls_key",
    "public_url",
    "node",
    "log_format",
    "store",
    "schema",
    "no_migrate",
    "store_listen_url",
    "store_connections",
    "test_service",
    "demo",
    "no_dashboard",
    "no_mcp",
    "workers",
    "fair",
    "lease",
    "retention",
    "failed_retention",
    "grace",
    "drain",
    "state_dir",
    "tokens",
    "callback_allow",
    "allow_origin",
    "allow_unauthenticated",
    "polls_during_maintenance",
    "rate_limit",
    "commands",
    "schedules",
];

/// The keys that only a PostgreSQL store takes.
const POSTGRES_KEYS: &[&str] = &["schema", "no_migrate", "store_listen_url", "store_connections"];

/// What a file says besides the flags.
#[derive(Default)]
pub(crate) struct Config {
    pub(crate) commands: Vec<Command>,
    pub(crate) extensions: Extensions,
    pub(crate) schedules: Vec<Schedule>,
    /// How a refusal begins of each key that names callers.
    pub(crate) guarded: Vec<String>,
    /// Each command as the library's refusals quote it, and its line.
    command_places: Vec<(String, String)>,
    /// The lines that set up the store, whose mistakes show only when it is opened.
    store_places: Vec<String>,
}

impl Config {
    /// Checks the whole file that `args` names, if any, and fills in the flags that `args` leaves out.
    pub(crate) async fn read(args: &mut Flags) -> Result<Self> {
        Self::check(Self::open(args)?, args).await
    }

    /// The first half of `read`. It fills in only the format of the log, in which the second half warns.
    pub(crate) fn open(args: &mut Flags) -> Result<Option<Document>> {
        args.expand()?;
        let Some(path) = &args.config else { return Ok(None) };
        let document = Document::read(path)?;
        for entry in document.root(&document.parse()?).members()? {
            if entry.is_among(&["log_format"]) {
                let format = log::Format::from_str(&entry.text()?, true);
                let format = format.map_err(|_| entry.wrong("expected \"text\" or \"json\""))?;
                unless_given(&mut args.log_format, format);
            }
        }
        Ok(Some(document))
    }

    /// The second half of `read`.
    pub(crate) async fn check(document: Option<Document>, args: &mut Flags) -> Result<Self> {
        let Some(document) = document else { return Ok(Self::default()) };
        let parsed = document.parse()?;
        let (mut config, mut tables) = (Self::default(), Vec::new());
        // A SQLite file given as a flag replaces the file's store with all of its settings.
        let store_given = args.store.store.is_some();
        let replaced = args.store.store.as_deref().is_some_and(|it| !store::may_hold_password(it));
        for (name, entry) in document.root(&parsed).settings(&KEYS, &[])? {
            let for_postgres = POSTGRES_KEYS.contains(&name);
            if name == "commands" {
                tables = entry.members()?;
            } else if name == "rate_limit" {
                config.extensions.read_for_all(&entry, &KEYS).await?;
            } else if name == "schedules" {
                for table in entry.members()? {
                    config.schedules.push(schedule::read(&table, &KEYS)?);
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
            config.commands.push(command::read(table, &KEYS, args.workers != Some(0))?);
            config.extensions.read(table, &KEYS)?;
            let lists =
                table.members()?.into_iter().filter(|it| it.is_among(&["allow", "senders"]));
            config.guarded.extend(lists.map(|it| it.wrong("")));
            config.command_places.push((format!("{:?}", table.key), table.place()));
        }
        Ok(config)
    }

    /// Adds to an error about a schedule or a command where the file declares it.
    pub(crate) fn about_functions(&self, error: impl std::fmt::Display) -> String {
        let error = error.to_string();
        let placed = self.schedules.iter().find_map(|schedule| schedule.place(&error));
        let placed = placed.or_else(|| self.extensions.place(&error));
        let placed = placed.or_else(|| {
            let (_, place) = self.command_places.iter().find(|(name, _)| error.contains(name))?;
            Some(format!("{place}: {error}"))
        });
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
        "socket" => unless_given(&mut args.socket, entry.path()?),
        "tls_cert" => unless_given(&mut args.tls_cert, entry.path()?),
        "tls_key" => unless_given(&mut args.tls_key, entry.path()?),
        "public_url" => {
            let url = tried(entry, entry.expanded()?, Builder::public_url).await?;
            unless_given(&mut args.public_url, url);
        }
        "node" => {
            unless_given(&mut args.node, tried(entry, entry.expanded()?, Builder::node).await?);
        }
        "store" => unless_given(&mut args.store.store, location(entry)?),
        "schema" => unless_given(&mut args.store.schema, entry.text()?),
        "no_migrate" => args.postgres.no_migrate |= entry.switch()?,
        "store_listen_url" => unless_given(&mut args.postgres.store_listen_url, entry.expanded()?),
        "store_connections" => unless_given(&mut args.postgres.store_connections, entry.count()?),
        "test_service" => args.test_service |= entry.switch()?,
        "demo" => args.demo |= entry.switch()?,
        "no_dashboard" => args.no_dashboard |= entry.switch()?,
        "no_mcp" => args.no_mcp |= entry.switch()?,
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
        "failed_retention" => {
            let retention = tried(entry, entry.duration()?, Builder::failed_retention).await?;
            unless_given(&mut args.failed_retention, retention);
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
        "polls_during_maintenance" => args.polls_during_maintenance |= entry.switch()?,
        _ => limit(args, name, entry)?,
    }
    Ok(())
}

/// The limits depend on each other, so the library judges them together when the service starts.
fn limit(args: &mut Flags, name: &str, entry: &Entry) -> Result<()> {
    let Some(limit) = LIMITS.iter().find(|it| it.key == name) else { return Ok(()) };
    match limit.field {
        Field::Size(set) => args.limits.offer(limit.key, set, entry.size()?),
        Field::Count(set) => args.limits.offer(limit.key, set, entry.count()?),
        Field::Time(set) => args.limits.offer(limit.key, set, entry.duration()?),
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
    use clap::{Args as _, FromArgMatches};
    use forrst_server::Limits;

    use super::*;

    #[test]
    fn every_flag_of_serve_is_a_key() {
        let serve = Flags::augment_args(clap::Command::new("serve"));
        let flags = serve.get_arguments().filter_map(clap::Arg::get_long);
        let mut flags = Vec::from_iter(flags.map(|flag| flag.replace('-', "_")));
        flags.retain(|flag| flag != "config");
        flags.extend(["commands", "rate_limit", "schedules"].map(str::to_owned));
        flags.sort();
        let mut keys = KEYS.clone();
        keys.sort_unstable();
        assert_eq!(flags, keys);
    }

    /// The name and the value of each field. `Debug` is the one way to list those of another crate's type.
    fn fields(limits: &Limits) -> Vec<(String, String)> {
        let text = format!("{limits:?}");
        let inner = text.strip_prefix("Limits { ").unwrap().strip_suffix(" }").unwrap();
        let pairs = inner.split(", ").map(|it| it.split_once(": ").unwrap());
        pairs.map(|(name, value)| (name.to_owned(), value.to_owned())).collect()
    }

    /// The fields that differ from their defaults with these flags and this file.
    async fn changed(flags: &[&str], file: &str) -> Vec<(String, String)> {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("forrst.toml");
        std::fs::write(&path, file).unwrap();
        let words = [&["serve", "--config", path.to_str().unwrap()], flags].concat();
        let matches = Flags::augment_args(clap::Command::new("serve")).try_get_matches_from(words);
        let mut args = Flags::from_arg_matches(&matches.unwrap()).unwrap();
        Config::read(&mut args).await.unwrap();
        let (mut all, defaults) =
            (fields(&args.limits.checked().unwrap()), fields(&Limits::default()));
        all.retain(|it| !defaults.contains(it));
        all
    }

    #[tokio::test]
    async fn every_field_of_the_limits_has_a_flag_and_a_key_and_the_flag_wins() {
        for (name, default) in fields(&Limits::default()) {
            let (word, value, other, expected) = match default.parse::<usize>() {
                Ok(_) if name.ends_with("_bytes") => ("7KiB", "'7KiB'", "9", "7168"),
                Ok(_) => ("7", "7", "9", "7"),
                Err(_) if default == "None" => ("7s", "'7s'", "'9s'", "Some(7s)"),
                Err(_) => ("7s", "'7s'", "'9s'", "7s"),
            };
            let flag = [&format!("--limit-{}", name.replace('_', "-")), word];
            let expected = [(name.clone(), expected.to_owned())];
            assert_eq!(changed(&[], &format!("limit_{name} = {value}")).await, expected);
            assert_eq!(changed(&flag, &format!("limit_{name} = {other}")).await, expected);
        }
    }
}
