//! Which PostgreSQL database to use, and how.

use std::{fmt, sync::Arc};

use super::{connect::Dialer, error::wrong};
use crate::store::sql::Result;

/// A PostgreSQL store with settings of its own, for [`Store::postgres`](crate::Store::postgres).
///
/// ```
/// use forrst_server::{Postgres, Store};
///
/// let store = Store::postgres(Postgres::new("postgres://app@db.example.com/app").schema("jobs"));
/// ```
#[derive(Clone)]
pub struct Postgres {
    url: String,
    listen_url: Option<String>,
    pub(super) schema: String,
    pub(super) connections: usize,
    pub(in crate::store) migrate: bool,
}

impl Postgres {
    /// The database at `postgres://USER:PASSWORD@HOST:PORT/DATABASE`, or in libpq's `name=value` form.
    /// As with `psql`, what it leaves out comes from the `PG` environment variables, the service
    /// file and the password file.
    pub fn new(url: impl Into<String>) -> Self {
        let (url, schema) = (url.into(), "forrst".to_owned());
        Self { url, listen_url: None, schema, connections: 8, migrate: true }
    }

    /// The database and the schema, without the password, which may change.
    #[cfg(feature = "commands")]
    pub(in crate::store) fn site(&self) -> String {
        let public = match url::Url::parse(&self.url) {
            Ok(mut url) if url.has_host() || url.query().is_some() => {
                let _ = url.set_password(None);
                url.into()
            }
            Err(_) if self.url.starts_with("postgres") => self.url.clone(),
            _ => super::connect::gather(&self.url).unwrap_or_default().site(),
        };
        format!("{public} {}", self.schema)
    }

    /// The schema that holds our tables; `forrst` by default. Nodes that name the same share a queue.
    pub fn schema(mut self, schema: impl Into<String>) -> Self {
        self.schema = schema.into();
        self
    }

    /// The most connections for reads and upkeep; 8 by default. A node has three more: for
    /// its batches of writes, for renewing leases, and to listen.
    pub fn connections(mut self, connections: usize) -> Self {
        self.connections = connections;
        self
    }

    /// Whether a service creates or upgrades the schema when it starts, as it does by default. Without
    /// that, run `forrst migrate` or [`Store::migrate`](crate::Store::migrate) first.
    pub fn migrate_at_start(mut self, migrate: bool) -> Self {
        self.migrate = migrate;
        self
    }

    /// A direct way to the same database, for the connection that listens. Behind a pooler that pools
    /// by transaction, nodes otherwise learn of each other's changes only by polling.
    pub fn listen_url(mut self, url: impl Into<String>) -> Self {
        self.listen_url = Some(url.into());
        self
    }

    /// The way to the database, and the way for the listening connection if there may be one.
    pub(super) fn dialers(&self) -> Result<(Arc<Dialer>, Option<Arc<Dialer>>)> {
        let letter = |it: u8| it.is_ascii_lowercase() || it.is_ascii_digit() || it == b'_';
        if !(1..=63).contains(&self.schema.len()) || !self.schema.bytes().all(letter) {
            return Err(wrong(
                "the schema's name must be 1 to 63 lower-case letters, digits and _",
            ));
        }
        if !(1..=10_000).contains(&self.connections) {
            return Err(wrong("the number of connections must be from 1 to 10,000"));
        }
        let main = Dialer::new(&self.url)?;
        let listening = self.listen_url.as_deref().map_or(Ok(main.clone()), Dialer::new)?;
        Ok((main, Some(listening).filter(|it| !it.names_pooler())))
    }
}

impl From<String> for Postgres {
    fn from(url: String) -> Self {
        Self::new(url)
    }
}

impl From<&String> for Postgres {
    fn from(url: &String) -> Self {
        Self::new(url)
    }
}

impl From<&str> for Postgres {
    fn from(url: &str) -> Self {
        Self::new(url)
    }
}

/// The URL is left out, because it may hold a password.
impl fmt::Debug for Postgres {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Postgres").field("schema", &self.schema).finish_non_exhaustive()
    }
}
