//! What the parameters ask for, checked.

use std::{fmt, net::IpAddr, path::PathBuf, time::Duration};

use tokio_postgres::config::{ChannelBinding, SslMode, SslNegotiation};

use super::{
    files::at_home,
    parameters::{Key, Parameters, Why},
    passfile,
    socket::{self, Tuning},
    tls::Tls,
    wire::Methods,
};

const DEFAULT_PORT: u16 = 5432;
const DEFAULT_TIMEOUT: Duration = Duration::from_secs(5);
const MOST_HOSTS: usize = 64;

pub(super) struct Target {
    pub(super) hosts: Vec<Host>,
    pub(super) shuffles: bool,
    /// For each address, from the first packet to the end of the handshake.
    pub(super) timeout: Duration,
    pub(super) tuning: Tuning,
    pub(super) tls: Tls,
    pub(super) methods: Methods,
    /// Whether a primary that takes no writes is refused at the start.
    pub(super) needs_writes: bool,
    pub(super) names_pooler: bool,
    /// All but the password, which may differ between hosts.
    login: tokio_postgres::Config,
    password: Option<Vec<u8>>,
    password_file: Option<PathBuf>,
}

pub(super) struct Host {
    /// A name, an address or the folder of a socket. It is empty if none was given.
    pub(super) name: String,
    /// Where to connect, without looking up the name.
    pub(super) address: Option<IpAddr>,
    pub(super) port: u16,
}

impl fmt::Display for Host {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.name.as_str(), self.address) {
            ("", Some(address)) => write!(f, "{address}"),
            ("", None) => write!(f, "the local server"),
            (name, _) => write!(f, "{}", name.escape_debug()),
        }?;
        write!(f, " port {}", self.port)
    }
}

impl Target {
    pub(super) fn new(given: &Parameters) -> Result<Self, Why> {
        given.check_texts()?;
        refuse_what_is_not_built(given)?;
        if given.text(Key::Schema).is_some() {
            tracing::warn!(
                "the URL's parameter schema has no effect; the store's own schema setting names it"
            );
        }
        let timeout = given.number::<i32>(Key::ConnectTimeout)?.filter(|it| *it > 0);
        let file = given.text(Key::PasswordFile).map(PathBuf::from);
        let (orders, flags) =
            ([("disable", false), ("random", true)], [("true", true), ("false", false)]);
        Ok(Self {
            hosts: hosts(given)?,
            shuffles: given.choice(Key::LoadBalance, &orders)?.unwrap_or(false),
            timeout: timeout.map_or(DEFAULT_TIMEOUT, |it| Duration::from_secs(it as u64)),
            tuning: Tuning::new(given)?,
            tls: Tls::new(given)?,
            methods: Methods::new(given)?,
            needs_writes: needs_writes(given)?,
            names_pooler: given.choice(Key::PgBouncer, &flags)?.unwrap_or(false),
            login: login(given)?,
            password: given.bytes(Key::Password).map(Vec::from),
            password_file: file.or_else(|| at_home(".pgpass", "pgpass.conf")),
        })
    }

    /// The login for `host`, and why the password file was not used, if it would have been.
    pub(super) fn login(&self, host: &Host) -> (tokio_postgres::Config, Option<Why>) {
        let mut login = self.login.clone();
        let name = match (host.name.as_str(), host.address) {
            ("", Some(address)) => address.to_string(),
            (name, _) if name.is_empty() || name == socket::DEFAULT_FOLDERS[0] => {
                "localhost".into()
            }
            (name, _) => name.into(),
        };
        let (port, user) = (host.port.to_string(), self.login.get_user().unwrap_or_default());
        let wanted = [&name, &port, self.login.get_dbname().unwrap_or(user), user];
        let found = match (&self.password, &self.password_file) {
            (None, Some(file)) => passfile::look_up(file, wanted),
            (given, _) => Ok(given.clone()),
        };
        if let Ok(Some(password)) = &found {
            login.password(password);
        }
        (login, found.err())
    }
}

fn hosts(given: &Parameters) -> Result<Vec<Host>, Why> {
    let list = |key| Vec::from_iter(given.text(key).into_iter().flat_map(|it| it.split(',')));
    let (names, addresses, ports) = (list(Key::Host), list(Key::HostAddress), list(Key::Port));
    let count = names.len().max(addresses.len()).max(1);
    if count > MOST_HOSTS {
        return Err(given.wrong(Key::Host, &format!("must name at most {MOST_HOSTS} servers")));
    }
    if !names.is_empty() && !addresses.is_empty() && names.len() != addresses.len() {
        return Err(given.wrong(Key::HostAddress, "must have one address for each host"));
    }
    if ports.len() > 1 && ports.len() != count {
        return Err(given.wrong(Key::Port, "must be one port, or one for each host"));
    }
    let host = |index: usize| {
        let item = |list: &[&str], index: usize| {
            list.get(index).map(|it| it.trim().to_owned()).filter(|it| !it.is_empty())
        };
        let port = item(&ports, if ports.len() == 1 { 0 } else { index });
        let port = port.map_or(Some(DEFAULT_PORT), |it| it.parse().ok().filter(|it| *it > 0));
        let address = item(&addresses, index).map(|it| it.parse()).transpose();
        Ok(Host {
            name: item(&names, index).unwrap_or_default(),
            address: address.map_err(|_| given.wrong(Key::HostAddress, "must be an IP address"))?,
            port: port.ok_or_else(|| given.wrong(Key::Port, "must be from 1 to 65535"))?,
        })
    };
    (0..count).map(host).collect()
}

fn login(given: &Parameters) -> Result<tokio_postgres::Config, Why> {
    let user = given.text(Key::User).map(String::from).or_else(|| whoami::username().ok());
    let name = given.text(Key::ApplicationName).or(given.text(Key::FallbackApplicationName));
    let bindings = [
        ("disable", ChannelBinding::Disable),
        ("prefer", ChannelBinding::Prefer),
        ("require", ChannelBinding::Require),
    ];
    let mut login = tokio_postgres::Config::new();
    login
        .user(user.ok_or("no user is given, and this process's own has no name")?)
        .application_name(name.unwrap_or("forrst"))
        .channel_binding(
            given.choice(Key::ChannelBinding, &bindings)?.unwrap_or(ChannelBinding::Prefer),
        )
        // With these two the driver negotiates nothing, and takes the stream as it is handed over.
        .ssl_mode(SslMode::Require)
        .ssl_negotiation(SslNegotiation::Direct);
    if let Some(database) = given.text(Key::Database) {
        login.dbname(database);
    }
    if let Some(options) = given.text(Key::Options) {
        login.options(options);
    }
    Ok(login)
}

/// A standby would refuse every write and answer reads with the past, so none is ever used.
fn needs_writes(given: &Parameters) -> Result<bool, Why> {
    let kinds = ["any", "read-write", "primary", "prefer-standby", "read-only", "standby"];
    let kind = given.choice(Key::TargetSession, &kinds.map(|kind| (kind, kind)))?;
    match kind {
        Some("standby") => {
            return Err(given.wrong(Key::TargetSession, "cannot be standby: a node has to write"));
        }
        Some("read-only") => {
            let why = given.wrong(Key::TargetSession, "is read-only, but a node has to write");
            tracing::warn!("{why}; it is taken as primary");
        }
        _ => {}
    }
    Ok(kind == Some("read-write"))
}

/// To go on without one of these would give less than was asked for.
fn refuse_what_is_not_built(given: &Parameters) -> Result<(), Why> {
    let off = ["false", "off", "no", "0"];
    for (key, harmless, missing) in [
        (Key::GssEncryption, &["disable", "prefer"][..], "GSSAPI is not supported"),
        (Key::Replication, &off, "a replication connection cannot serve a store"),
        (Key::OldestProtocol, &["3.0"], "no later protocol is supported"),
    ] {
        let words = Vec::from_iter(harmless.iter().map(|word| (*word, ())));
        given.choice(key, &words).map_err(|why| format!("{why}; {missing}"))?;
    }
    Ok(())
}
