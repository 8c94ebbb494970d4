//! libpq's parameters, and where each was set.

use std::{collections::HashMap, str::FromStr};

use forrst_core::spelling;

/// Why settings cannot be used or a connection was not made. It never quotes a password.
pub(crate) type Why = String;

macro_rules! keys {
    ($($key:ident $name:literal $($variable:literal)?,)*) => {
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
        pub(super) enum Key { $($key,)* }

        /// Each key with its name, and the environment variable that stands in for it, if one does.
        const KEYS: &[(Key, &str, &[&str])] = &[$((Key::$key, $name, &[$($variable)?]),)*];
    };
}

keys! {
    Host "host" "PGHOST",
    HostAddress "hostaddr" "PGHOSTADDR",
    Port "port" "PGPORT",
    Database "dbname" "PGDATABASE",
    User "user" "PGUSER",
    Password "password" "PGPASSWORD",
    PasswordFile "passfile" "PGPASSFILE",
    Service "service" "PGSERVICE",
    RequireAuth "require_auth" "PGREQUIREAUTH",
    RequirePeer "requirepeer" "PGREQUIREPEER",
    ChannelBinding "channel_binding" "PGCHANNELBINDING",
    ConnectTimeout "connect_timeout" "PGCONNECT_TIMEOUT",
    Options "options" "PGOPTIONS",
    ApplicationName "application_name" "PGAPPNAME",
    FallbackApplicationName "fallback_application_name",
    Keepalives "keepalives",
    KeepalivesIdle "keepalives_idle",
    KeepalivesInterval "keepalives_interval",
    KeepalivesCount "keepalives_count",
    TcpUserTimeout "tcp_user_timeout",
    Replication "replication",
    GssEncryption "gssencmode" "PGGSSENCMODE",
    SslMode "sslmode" "PGSSLMODE",
    SslNegotiation "sslnegotiation" "PGSSLNEGOTIATION",
    SslCertificate "sslcert" "PGSSLCERT",
    SslCertificateMode "sslcertmode" "PGSSLCERTMODE",
    SslPrivate "sslkey" "PGSSLKEY",
    SslPassword "sslpassword",
    SslRoot "sslrootcert" "PGSSLROOTCERT",
    SslCrl "sslcrl" "PGSSLCRL",
    SslCrlFolder "sslcrldir" "PGSSLCRLDIR",
    SslSni "sslsni" "PGSSLSNI",
    SslOldest "ssl_min_protocol_version" "PGSSLMINPROTOCOLVERSION",
    SslNewest "ssl_max_protocol_version" "PGSSLMAXPROTOCOLVERSION",
    OldestProtocol "min_protocol_version" "PGMINPROTOCOLVERSION",
    TargetSession "target_session_attrs" "PGTARGETSESSIONATTRS",
    LoadBalance "load_balance_hosts" "PGLOADBALANCEHOSTS",
    // These two are Prisma's, and providers put them into the URLs that they hand out.
    PgBouncer "pgbouncer",
    Schema "schema",
}

/// Taken, and of no effect: libpq's for things that are not used here, and then those with which
/// providers and other drivers tune their own pools.
const IGNORED: &[&str] = &[
    "client_encoding",
    "gssdelegation",
    "gsslib",
    "krbsrvname",
    "max_protocol_version",
    "sslcompression",
    "sslkeylogfile",
    "connection_limit",
    "pool_max_conns",
    "pool_min_conns",
    "pool_timeout",
    "prepareThreshold",
    "socket_timeout",
    "statement_cache_size",
    "supa",
    "uselibpqcompat",
];

impl Key {
    pub(super) fn name(self) -> &'static str {
        KEYS[self as usize].1
    }
}

/// Where a value came from.
#[derive(Clone, Copy)]
pub(super) enum Source {
    Given,
    ServiceFile,
    Variable(&'static str),
}

#[derive(Default)]
pub(crate) struct Parameters(HashMap<Key, (Vec<u8>, Source)>);

/// A name that is no parameter's, with the one that may have been meant.
pub(super) struct Unknown(pub(super) Option<&'static str>);

impl Parameters {
    pub(super) fn of_environment() -> Self {
        // Compose files and CI settings often pass on a variable that was never set as an empty one.
        let value = |name| std::env::var_os(name).filter(|it| !it.is_empty());
        let found = KEYS.iter().filter_map(|(key, _, variables)| {
            let variable = *variables.first()?;
            Some((*key, (value(variable)?.into_encoded_bytes(), Source::Variable(variable))))
        });
        let mut found = HashMap::from_iter(found);
        if value("PGREQUIRESSL").is_some_and(|it| it.as_encoded_bytes().starts_with(b"1")) {
            let required = (b"require".to_vec(), Source::Variable("PGREQUIRESSL"));
            found.entry(Key::SslMode).or_insert(required);
        }
        Self(found)
    }

    /// Takes what is left out from `other`, which came from `source` unless it knows better.
    pub(super) fn fill_from(&mut self, other: Self, source: Option<Source>) {
        for (key, (value, own)) in other.0 {
            self.0.entry(key).or_insert((value, source.unwrap_or(own)));
        }
    }

    pub(super) fn insert(&mut self, key: Key, value: impl Into<Vec<u8>>) {
        self.0.insert(key, (value.into(), Source::Given));
    }

    /// Sets the parameter that has `name`, now or in an older spelling.
    pub(super) fn set(&mut self, name: &str, value: Vec<u8>) -> Result<(), Unknown> {
        match (name, &value[..]) {
            ("ssl", b"true") | ("requiressl", [b'1', ..]) => self.insert(Key::SslMode, "require"),
            ("requiressl", _) => self.insert(Key::SslMode, "prefer"),
            ("ssl", _) => return Err(Unknown(Some("sslmode"))),
            ("keepalives_retries", _) => self.insert(Key::KeepalivesCount, value),
            _ if IGNORED.contains(&name) => {}
            _ => {
                let Some((key, ..)) = KEYS.iter().find(|(_, known, _)| *known == name) else {
                    let names = KEYS.iter().map(|(_, name, _)| *name).chain(IGNORED.to_vec());
                    return Err(Unknown(spelling::nearest(name, names)));
                };
                self.insert(*key, value);
            }
        }
        Ok(())
    }

    /// An empty value hides the environment's, and stands for the default.
    pub(super) fn bytes(&self, key: Key) -> Option<&[u8]> {
        self.0.get(&key).map(|(value, _)| &value[..]).filter(|value| !value.is_empty())
    }

    pub(super) fn text(&self, key: Key) -> Option<&str> {
        str::from_utf8(self.bytes(key)?).ok()
    }

    /// Refuses what no server or file could be asked for. A password may be any bytes but NUL.
    pub(super) fn check_texts(&self) -> Result<(), Why> {
        let is_bad = |key, value: &[u8]| {
            value.contains(&0) || (key != Key::Password && str::from_utf8(value).is_err())
        };
        let bad = self.0.iter().find(|(key, (value, _))| is_bad(**key, value));
        bad.map_or(Ok(()), |(key, _)| Err(self.wrong(*key, "must be UTF-8 text without NUL")))
    }

    pub(super) fn number<T: FromStr>(&self, key: Key) -> Result<Option<T>, Why> {
        let parsed = self.text(key).map(|text| text.trim().parse());
        parsed.transpose().map_err(|_| self.wrong(key, "must be a whole number"))
    }

    /// The meaning of the value, which is one of the `words`.
    pub(super) fn choice<T: Copy>(&self, key: Key, words: &[(&str, T)]) -> Result<Option<T>, Why> {
        // An empty one, as from a template that was not filled in, must not weaken the environment's.
        let may_be_empty = [Key::SslOldest, Key::SslNewest, Key::Replication].contains(&key);
        let empty = (self.0.contains_key(&key) && !may_be_empty).then_some("");
        let Some(given) = self.text(key).or(empty) else { return Ok(None) };
        let found = words.iter().find(|(word, _)| word.eq_ignore_ascii_case(given));
        found.map(|(_, meaning)| Some(*meaning)).ok_or_else(|| {
            let words = Vec::from_iter(words.iter().map(|(word, _)| *word));
            self.wrong(key, &format!("must be one of: {}", words.join(", ")))
        })
    }

    /// Names the parameter and where it was set, but not its value.
    pub(super) fn wrong(&self, key: Key, rule: &str) -> Why {
        match self.0.get(&key).map(|(_, source)| source) {
            Some(Source::Variable(variable)) => format!("{} (from {variable}) {rule}", key.name()),
            Some(Source::ServiceFile) => format!("{} (from the service file) {rule}", key.name()),
            Some(Source::Given) | None => format!("{} {rule}", key.name()),
        }
    }

    /// What tells one database from another.
    #[cfg(feature = "commands")]
    pub(crate) fn site(&self) -> String {
        let keys = [Key::User, Key::Host, Key::HostAddress, Key::Port, Key::Database];
        keys.map(|key| self.text(key).unwrap_or_default()).join(" ")
    }
}
