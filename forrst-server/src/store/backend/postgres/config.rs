//! Which PostgreSQL database to use, and how.

use std::{fmt, time::Duration};

use tokio_postgres::config::{SslMode, TargetSessionAttrs};

use super::{error::wrong, tls::Tls};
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
    /// The database at `postgres://USER:PASSWORD@HOST:PORT/DATABASE`. The URL takes libpq's `sslmode`,
    /// `sslrootcert`, `sslcert` and `sslkey`. Without a password in it, `PGPASSWORD` is used.
    pub fn new(url: impl Into<String>) -> Self {
        let (url, schema) = (url.into(), "forrst".to_owned());
        Self { url, listen_url: None, schema, connections: 8, migrate: true }
    }

    /// The database and the schema, without the password, which may change.
    #[cfg(feature = "commands")]
    pub(in crate::store) fn site(&self) -> String {
        let public = url::Url::parse(&self.url).map(|mut url| {
            let _ = url.set_password(None);
            String::from(url)
        });
        format!("{} {}", public.as_ref().unwrap_or(&self.url), self.schema)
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

    /// The way to the database, and the way for the listening connection.
    pub(super) fn targets(&self) -> Result<(Target, Target)> {
        let letter = |it: u8| it.is_ascii_lowercase() || it.is_ascii_digit() || it == b'_';
        if !(1..=63).contains(&self.schema.len()) || !self.schema.bytes().all(letter) {
            return Err(wrong(
                "the schema's name must be 1 to 63 lower-case letters, digits and _",
            ));
        }
        if !(1..=10_000).contains(&self.connections) {
            return Err(wrong("the number of connections must be from 1 to 10,000"));
        }
        Ok((
            Target::parse(&self.url)?,
            Target::parse(self.listen_url.as_ref().unwrap_or(&self.url))?,
        ))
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

pub(super) struct Target {
    pub(super) config: tokio_postgres::Config,
    pub(super) tls: tokio_postgres_rustls::MakeRustlsConnect,
}

impl Target {
    /// No error quotes any part of `url`: in a malformed one, any part may be the password's.
    fn parse(url: &str) -> Result<Self> {
        const FORM: &str = "the URL must have the form postgres://USER:PASSWORD@HOST:PORT/DATABASE, \
                            with any @, / or ? in a value percent-encoded";
        let rest = url.strip_prefix("postgres://").or(url.strip_prefix("postgresql://"));
        let rest = rest.ok_or_else(|| wrong(FORM))?;
        if rest.find(['@', '/', '?']).is_some_and(|first| rest[first + 1..].contains('@')) {
            return Err(wrong(FORM));
        }
        let (base, query) = url.split_once('?').unwrap_or((url, ""));
        let mut tls = Tls::default();
        let mut others = Vec::new();
        for pair in query.split('&').filter(|pair| !pair.is_empty()) {
            if !tls.take(pair)? {
                others.push(pair);
            }
        }
        let url = if others.is_empty() {
            base.to_owned()
        } else {
            format!("{base}?{}", others.join("&"))
        };
        let parsed = url.parse::<tokio_postgres::Config>();
        let mut config = parsed.map_err(|_| wrong(format!("{FORM}, and only known parameters")))?;

        if let (None, Ok(password)) = (config.get_password(), std::env::var("PGPASSWORD")) {
            config.password(password);
        }
        if config.get_application_name().is_none() {
            config.application_name("forrst");
        }
        if config.get_connect_timeout().is_none() {
            config.connect_timeout(Duration::from_secs(5));
        }
        // The defaults would leave a dead listening connection unnoticed for over two hours.
        config.keepalives_idle(config.get_keepalives_idle().min(Duration::from_secs(30)));
        config.keepalives_interval(
            config.get_keepalives_interval().unwrap_or(Duration::from_secs(5)),
        );
        // A standby would refuse every write, and answer reads with the past.
        config.target_session_attrs(TargetSessionAttrs::ReadWrite);
        config.ssl_mode(match tls.is_required() {
            Some(true) => SslMode::Require,
            Some(false) => SslMode::Disable,
            None => SslMode::Prefer,
        });
        Ok(Self { config, tls: tls.connector()? })
    }
}
