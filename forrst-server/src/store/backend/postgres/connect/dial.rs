//! Tries each host and each of its addresses, with TLS and without, until one will do.

use std::sync::{Arc, Once};

use parking_lot::Mutex;
use rand::seq::SliceRandom;
use tokio::{io::AsyncReadExt, time::timeout};
use tokio_postgres::{CancelToken, Client, Connection, SimpleQueryMessage, error::SqlState};

use super::{
    identity::Offer,
    parameters::Why,
    socket::{self, Address},
    sources::gather,
    target::{Host, Target},
    tls::{Mode, Secured},
    wire::{Settled, Wire},
};
use crate::store::{
    backend::postgres::error::{unreachable, wrong},
    sql::{Result, StoreError},
};

pub(crate) struct Dialer {
    target: Target,
    /// The host that served last. It is tried first, so that a dead one costs its timeout only once.
    last: Mutex<Option<usize>>,
    /// That TLS has failed, and a connection goes without.
    warned: Once,
}

pub(crate) struct Dialed {
    pub(crate) client: Client,
    /// It has to be polled for the client to get answers.
    pub(crate) connection: Connection<Wire, Wire>,
    pub(crate) canceller: Canceller,
    /// Whether it leads to one process of the server for good, and not to a pooler.
    pub(crate) is_direct: bool,
}

/// One way to one server.
#[derive(Clone)]
struct Way {
    host: usize,
    address: Address,
    asks_for_tls: bool,
}

enum Role {
    Writable,
    /// A primary that takes no writes for now, as providers make it when its disk is full.
    ReadOnly,
    Standby,
}

struct Failure {
    why: Why,
    /// Whether TLS, or the lack of it, may have been the cause.
    is_worth_the_other_way: bool,
}

impl Dialer {
    pub(crate) fn new(text: &str) -> Result<Arc<Self>> {
        let target = gather(text).and_then(|it| Target::new(&it)).map_err(wrong)?;
        Ok(Arc::new(Self { target, last: Mutex::default(), warned: Once::new() }))
    }

    /// Whether the URL says that it leads to PgBouncer.
    pub(crate) fn names_pooler(&self) -> bool {
        self.target.names_pooler
    }

    /// A session on the first host that takes writes, or else on a primary that takes none.
    pub(crate) async fn connect(self: &Arc<Self>) -> Result<Dialed> {
        let (Target { hosts, shuffles, needs_writes, .. }, last) =
            (&self.target, *self.last.lock());
        let mut order = Vec::from_iter(0..hosts.len());
        if *shuffles {
            order.shuffle(&mut rand::rng());
        } else {
            order.sort_by_key(|index| Some(*index) != last);
        }
        let (mut spare, mut failures) = (None, Vec::new());
        for index in order {
            let mut fail = |why: &str| failures.push(format!("{}: {why}", hosts[index]));
            let addresses = self.addresses(&hosts[index]).await.inspect_err(|why| fail(why));
            for address in addresses.unwrap_or_default() {
                match timeout(self.target.timeout, self.try_address(index, address)).await {
                    Ok(Ok((session, Role::Writable))) => return Ok(self.keep(session)),
                    // A node that has served goes on reading, whatever was asked for.
                    Ok(Ok((session, Role::ReadOnly))) if !needs_writes || last.is_some() => {
                        spare = spare.or(Some(session));
                    }
                    Ok(Ok((_, Role::ReadOnly))) => fail("it does not allow writes"),
                    Ok(Ok((_, Role::Standby))) => {
                        fail("it is a standby, and does not allow writes")
                    }
                    Ok(Err(why)) => fail(&why),
                    Err(_) => fail(&self.late()),
                }
            }
        }
        failures.dedup();
        let failed = || unreachable(format!("cannot connect to {}", failures.join("; nor to ")));
        spare.map(|session| self.keep(session)).ok_or_else(failed)
    }

    fn keep(&self, session: Dialed) -> Dialed {
        *self.last.lock() = Some(session.canceller.way.host);
        session
    }

    fn late(&self) -> Why {
        format!("no answer within the connect_timeout of {} s", self.target.timeout.as_secs())
    }

    async fn addresses(&self, host: &Host) -> Result<Vec<Address>, Why> {
        if let Some(address) = host.address {
            return Ok(vec![Address::Tcp((address, host.port).into())]);
        }
        let found = timeout(self.target.timeout, socket::resolve(&host.name, host.port)).await;
        let mut found = found.map_err(|_| self.late())?.map_err(|why| why.to_string())?;
        if self.target.shuffles {
            found.shuffle(&mut rand::rng());
        }
        Ok(found)
    }

    async fn try_address(
        self: &Arc<Self>,
        host: usize,
        address: Address,
    ) -> Result<(Dialed, Role), Why> {
        let mode = match address {
            Address::Tcp(_) => self.target.tls.mode,
            Address::Unix(_) => Mode::Disable,
        };
        let way = Way { host, address, asks_for_tls: mode >= Mode::Prefer };
        let mut session = match self.try_way(way.clone()).await {
            Err(first)
                if first.is_worth_the_other_way && matches!(mode, Mode::Allow | Mode::Prefer) =>
            {
                let other = if way.asks_for_tls { "without" } else { "with" };
                let second =
                    self.try_way(Way { asks_for_tls: !way.asks_for_tls, ..way.clone() }).await;
                if second.is_ok() && way.asks_for_tls {
                    let (host, why) = (&self.target.hosts[host], &first.why);
                    self.warned.call_once(|| {
                        tracing::warn!(
                            "the connection to {host} is not encrypted, since with TLS: {why}"
                        );
                    });
                }
                second.map_err(|second| match second.why == first.why {
                    true => first.why,
                    false => format!("{}, and {other} TLS: {}", first.why, second.why),
                })?
            }
            first => first.map_err(|failure| failure.why)?,
        };
        let role = inspect(&mut session).await?;
        Ok((session, role))
    }

    async fn try_way(self: &Arc<Self>, way: Way) -> Result<Dialed, Failure> {
        let (wire, offer) = self.open(&way).await?;
        let (login, unread) = self.target.login(&self.target.hosts[way.host]);
        let (client, connection) = login.connect_raw(wire, Settled).await.map_err(|error| {
            let is_refused = error.code().is_some_and(|code| {
                code.code().starts_with("28") || *code == SqlState::PROTOCOL_VIOLATION
            });
            // Under TLS 1.3 a refusal of the client's certificate comes after the handshake.
            let is_cut_off = error.code().is_none() && offer.is_some();
            let why = Vec::from_iter([Some(describe(error)), unread].into_iter().flatten())
                .join(", and ");
            let was_declined = way.asks_for_tls && offer.is_none();
            Failure { why, is_worth_the_other_way: (is_refused || is_cut_off) && !was_declined }
        })?;
        self.target.tls.identity.check(offer.as_deref()).map_err(Failure::last)?;
        let way = Way { asks_for_tls: offer.is_some(), ..way };
        let canceller = Canceller { dialer: self.clone(), way, token: client.cancel_token() };
        Ok(Dialed { client, connection, canceller, is_direct: false })
    }

    /// The offer is there if the stream is encrypted.
    async fn open(&self, way: &Way) -> Result<(Wire, Option<Arc<Offer>>), Failure> {
        let Target { tuning, tls, hosts, methods, .. } = &self.target;
        let io = tuning.open(&way.address).await.map_err(|why| Failure::last(why.to_string()))?;
        let secured = match way.asks_for_tls {
            true => tls.secure(io, &hosts[way.host].name).await,
            false => return Ok((Wire::new(io, None, methods.clone()), None)),
        };
        match secured.map_err(|why| Failure { why, is_worth_the_other_way: true })? {
            Secured::Yes { io, binding, offer } => {
                Ok((Wire::new(io, Some(binding), methods.clone()), Some(offer)))
            }
            Secured::NotOffered(io) if tls.mode == Mode::Prefer => {
                Ok((Wire::new(io, None, methods.clone()), None))
            }
            Secured::NotOffered(_) => Err(Failure::last("the server does not support TLS".into())),
        }
    }
}

impl Failure {
    fn last(why: Why) -> Self {
        Self { why, is_worth_the_other_way: false }
    }
}

fn describe(error: tokio_postgres::Error) -> Why {
    let text = StoreError::from(error).to_string();
    let text = text.trim_start_matches("PostgreSQL: ");
    match text.trim_start_matches("error communicating with the server: ") {
        "invalid configuration: password missing" => {
            "the server asks for a password, and the URL, PGPASSWORD and the password file have none"
        }
        text => text,
    }
    .into()
}

/// Finds the server's role, and notes whether the session is direct.
async fn inspect(Dialed { client, connection, is_direct, .. }: &mut Dialed) -> Result<Role, Why> {
    let sql = "SELECT pg_catalog.pg_is_in_recovery(), pg_catalog.current_setting('transaction_read_only'),
        pg_catalog.pg_backend_pid()";
    let answer = tokio::select! {
        answer = client.simple_query(sql) => answer.map_err(describe)?,
        ended = connection => return Err(ended.map_or_else(describe, |()| "it hung up".into())),
    };
    let row = answer.iter().find_map(|message| match message {
        SimpleQueryMessage::Row(row) => Some([0, 1, 2].map(|it| row.try_get(it).ok().flatten())),
        _ => None,
    });
    // A pooler makes up the process id that it gives at the login.
    let real = row.and_then(|[.., process]| process?.parse().ok());
    *is_direct = real.is_some() && real == given_process(client).await;
    Ok(match row {
        Some([Some("t"), ..]) => Role::Standby,
        Some([_, Some("on"), _]) => Role::ReadOnly,
        _ => Role::Writable,
    })
}

/// The driver tells it only in a request to cancel, so one is written into memory.
async fn given_process(client: &Client) -> Option<i32> {
    let (near, mut far) = tokio::io::duplex(512);
    let wire = Wire::new(Box::new(near), None, Default::default());
    client.cancel_token().cancel_query_raw(wire, Settled).await.ok()?;
    let _length_and_code = far.read_u64().await.ok()?;
    far.read_i32().await.ok()
}

/// Cancels the statement that a session runs, over a new connection that goes the same way.
#[derive(Clone)]
pub(crate) struct Canceller {
    dialer: Arc<Dialer>,
    way: Way,
    token: CancelToken,
}

impl Canceller {
    /// The server does not say whether it had any effect.
    pub(crate) async fn cancel(self) {
        if let Ok((wire, _)) = self.dialer.open(&self.way).await {
            let _ = self.token.cancel_query_raw(wire, Settled).await;
        }
    }
}
