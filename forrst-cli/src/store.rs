//! The flags that name a store, and `forrst migrate`.

use clap::error::{ContextKind, ContextValue};
use forrst_server::{Postgres, Store};

#[derive(clap::Args)]
#[group(skip)]
pub(crate) struct Args {
    /// A SQLite file, or a URL postgres://USER:PASSWORD@HOST/DATABASE
    #[arg(
        long,
        value_name = "FILE|URL",
        env = "FORRST_STORE",
        hide_env_values = true,
        default_value = "forrst.db"
    )]
    store: String,
    /// The PostgreSQL schema that holds the tables [default: forrst]
    #[arg(long, value_name = "NAME")]
    schema: Option<String>,
}

impl Args {
    /// With `migrate` off, a service refuses a PostgreSQL schema that is not up to date.
    pub(crate) fn store(&self, migrate: bool) -> Result<Store, String> {
        // Errors quote paths, so a mistyped URL must not be taken for one.
        if may_hold_password(&self.store) {
            let database = Postgres::new(&self.store).migrate_at_start(migrate);
            return Ok(Store::postgres(self.schema.iter().fold(database, Postgres::schema)));
        }
        if self.schema.is_some() || !migrate {
            return Err("--schema and --no-migrate are for a PostgreSQL store".to_owned());
        }
        Ok(Store::sqlite(&self.store))
    }
}

/// Whether `text` looks like a URL, even a mistyped one, or like libpq's `name=value` settings.
fn may_hold_password(text: &str) -> bool {
    // A colon in second place follows a drive letter.
    let has_login = text.rsplit_once('@').is_some_and(|(login, _)| login.rfind(':') > Some(1));
    let begins = |word: &str, starts: &[&str]| starts.iter().any(|start| word.starts_with(start));
    has_login
        || text.contains("://")
        || begins(text, &["postgres:", "postgresql:"])
        || text.split([' ', '?', '&']).any(|it| begins(it, &["host=", "dbname=", "password="]))
}

/// Keeps a usage error from quoting a URL that was given in the wrong place.
pub(crate) fn without_password(mut error: clap::Error) -> clap::Error {
    for kind in [ContextKind::InvalidArg, ContextKind::InvalidSubcommand, ContextKind::InvalidValue]
    {
        let Some(ContextValue::String(given)) = error.get(kind) else { continue };
        if may_hold_password(given) && (given.contains('@') || given.contains("password=")) {
            error.insert(kind, ContextValue::String("<URL>".to_owned()));
        }
    }
    error
}

/// The store is left out, because it may hold a password.
impl std::fmt::Debug for Args {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Args").field("schema", &self.schema).finish_non_exhaustive()
    }
}

pub(crate) async fn migrate(args: Args) -> Result<(), Box<dyn std::error::Error + Send + Sync>> {
    args.store(true)?.migrate().await?;
    crate::output::note("the store is up to date");
    Ok(())
}
