//! The flags that name a store, and `forrst migrate`.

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
        // What looks like any URL is not taken for a path, since errors quote paths.
        if self.store.contains("://") || self.store.starts_with("postgres:") {
            let database = Postgres::new(&self.store).migrate_at_start(migrate);
            return Ok(Store::postgres(self.schema.iter().fold(database, Postgres::schema)));
        }
        if self.schema.is_some() || !migrate {
            return Err("--schema and --no-migrate are for a PostgreSQL store".to_owned());
        }
        Ok(Store::sqlite(&self.store))
    }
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
