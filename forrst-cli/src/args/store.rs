//! The flags that name a store.

use clap::error::{ContextKind, ContextValue};
use forrst_server::{Postgres, Store};

#[derive(Default, clap::Args)]
#[group(skip)]
pub(crate) struct Args {
    /// A SQLite file, or a URL postgres://USER:PASSWORD@HOST/DATABASE [default: forrst.db]
    #[arg(long, value_name = "FILE|URL", env = "FORRST_STORE", hide_env_values = true)]
    pub(crate) store: Option<String>,
    /// The PostgreSQL schema that holds the tables [default: forrst]
    #[arg(long, value_name = "NAME")]
    pub(crate) schema: Option<String>,
}

/// How a server uses a PostgreSQL store.
#[derive(Default, PartialEq, clap::Args)]
#[group(skip)]
pub(crate) struct PostgresArgs {
    /// Leave a PostgreSQL schema as it is; `forrst migrate` has to have been run
    #[arg(long)]
    pub(crate) no_migrate: bool,
    /// A way to PostgreSQL that goes around a pooler, for the connection that listens
    #[arg(long, value_name = "URL", env = "FORRST_STORE_LISTEN_URL", hide_env_values = true)]
    pub(crate) store_listen_url: Option<String>,
    /// The most connections to PostgreSQL for reads and upkeep [default: 8]
    #[arg(long, value_name = "N")]
    pub(crate) store_connections: Option<usize>,
}

impl Args {
    pub(crate) fn store(&self, postgres: &PostgresArgs) -> Result<Store, String> {
        let store = self.store.as_deref().unwrap_or("forrst.db");
        // Errors quote paths, so a mistyped URL must not be taken for one.
        if may_hold_password(store) {
            let database = Postgres::new(store).migrate_at_start(!postgres.no_migrate);
            let database = postgres.store_listen_url.iter().fold(database, Postgres::listen_url);
            let database =
                postgres.store_connections.into_iter().fold(database, Postgres::connections);
            return Ok(Store::postgres(self.schema.iter().fold(database, Postgres::schema)));
        }
        if self.schema.is_some() || *postgres != PostgresArgs::default() {
            let flags = "--schema, --no-migrate, --store-listen-url and --store-connections";
            return Err(format!("{flags} are for a PostgreSQL store"));
        }
        if store.is_empty() {
            return Err("--store or FORRST_STORE is empty; give a SQLite file or a URL".into());
        }
        let name = store.rsplit(std::path::is_separator).next().unwrap_or(store);
        if name.starts_with(['%', '"', '\'', '{', '<', ':'])
            || store.contains("sqlite:")
            || name.starts_with("env:")
            || name.ends_with("_URL")
        {
            tracing::warn!(
                "the store is a SQLite file with the very name {name:?}; a variable is written ${{NAME}}"
            );
        }
        Ok(Store::sqlite(store))
    }
}

const SETTINGS: [&str; 6] = ["host=", "hostaddr=", "dbname=", "user=", "password=", "service="];

/// Whether `text` looks like a URL, even a mistyped one, or like libpq's `name=value` settings.
pub(crate) fn may_hold_password(text: &str) -> bool {
    // A colon in second place follows a drive letter.
    let has_login = text.rsplit_once('@').is_some_and(|(login, _)| login.rfind(':') > Some(1));
    let begins = |word: &str, starts: &[&str]| starts.iter().any(|start| word.starts_with(start));
    has_login
        || text.contains("://")
        || begins(text, &["postgres:", "postgresql:"])
        || text.split([' ', '?', '&']).any(|it| begins(it, &SETTINGS))
}

fn shows_password(text: &str) -> bool {
    text.contains("password=") || (may_hold_password(text) && text.contains('@'))
}

/// Replaces each word of a message that has a password in it.
pub(crate) fn hide_passwords(message: &str) -> String {
    let words = message.split(' ').map(|word| if shows_password(word) { "<URL>" } else { word });
    Vec::from_iter(words).join(" ")
}

/// Keeps a usage error from quoting a URL that was given in the wrong place.
pub(crate) fn without_password(mut error: clap::Error) -> clap::Error {
    for kind in [ContextKind::InvalidArg, ContextKind::InvalidSubcommand, ContextKind::InvalidValue]
    {
        let Some(ContextValue::String(given)) = error.get(kind) else { continue };
        if shows_password(given) {
            error.insert(kind, ContextValue::String("<URL>".to_owned()));
        }
    }
    error
}
