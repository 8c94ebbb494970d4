//! The stream that the driver is handed, with TLS settled one way or the other.

use std::{
    cell::Cell,
    convert::Infallible,
    future::{Ready, ready},
    io,
    pin::Pin,
    task::{Context, Poll, ready},
};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio_postgres::tls::{ChannelBinding, TlsConnect, TlsStream};

use super::{
    parameters::{Key, Parameters, Why},
    socket::Io,
};

/// Each method of authentication, with the number by which a server asks for it.
const METHODS: [(&str, u32); 7] = [
    ("none", 0),
    ("password", 3),
    ("md5", 5),
    ("gss", 7),
    ("sspi", 9),
    ("scram-sha-256", 10),
    // It shares its number with SCRAM, and the driver refuses it.
    ("oauth", u32::MAX),
];

/// The numbers of the methods that `require_auth` rules out.
#[derive(Clone, Default)]
pub(super) struct Methods(Vec<u32>);

impl Methods {
    pub(super) fn new(given: &Parameters) -> Result<Self, Why> {
        let Some(list) = given.text(Key::RequireAuth) else { return Ok(Self::default()) };
        let is_negated = list.starts_with('!');
        let number = |word: &str| {
            let name = if is_negated { word.strip_prefix('!')? } else { word };
            METHODS.iter().find(|(known, _)| *known == name).map(|(_, number)| *number)
        };
        let listed = list.split(',').map(number).collect::<Option<Vec<_>>>().ok_or_else(|| {
            let names = METHODS.map(|(name, _)| name).join(", ");
            given.wrong(Key::RequireAuth, &format!("must list some of {names}, all with ! or none"))
        })?;
        let all = METHODS.into_iter().map(|(_, number)| number);
        Ok(Self(all.filter(|it| listed.contains(it) == is_negated).collect()))
    }

    /// Judges the start of the server's first message: its type, its length, and the method.
    fn check(&self, start: &[u8]) -> io::Result<()> {
        let [b'R', _, _, _, _, a, b, c, d] = *start else { return Ok(()) };
        let asked = u32::from_be_bytes([a, b, c, d]);
        match METHODS.iter().find(|(_, number)| *number == asked && self.0.contains(number)) {
            Some((name, _)) => Err(io::Error::other(format!(
                "the server asks for the authentication method {name}, which require_auth rules out"
            ))),
            None => Ok(()),
        }
    }
}

const START: usize = 9;

pub(crate) struct Wire {
    io: Box<dyn Io>,
    /// The driver asks for it once, and it cannot be copied.
    binding: Cell<Option<ChannelBinding>>,
    methods: Methods,
    /// The first bytes from the server. They are judged before the driver answers with a password.
    start: Vec<u8>,
}

impl Wire {
    pub(super) fn new(io: Box<dyn Io>, binding: Option<ChannelBinding>, methods: Methods) -> Self {
        Self { io, binding: Cell::new(binding), methods, start: Vec::new() }
    }
}

impl TlsStream for Wire {
    fn channel_binding(&self) -> ChannelBinding {
        self.binding.take().unwrap_or_else(ChannelBinding::none)
    }
}

impl AsyncRead for Wire {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let (before, missing) = (buffer.filled().len(), START - self.start.len());
        ready!(Pin::new(&mut self.io).poll_read(context, buffer))?;
        if missing > 0 {
            self.start.extend(buffer.filled()[before..].iter().take(missing));
            self.methods.check(&self.start).inspect_err(|_| buffer.set_filled(before))?;
        }
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Wire {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.io).poll_write(context, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.io).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.io).poll_shutdown(context)
    }
}

/// Stands where the driver would begin TLS, and leaves the stream as it is.
pub(super) struct Settled;

impl TlsConnect<Wire> for Settled {
    type Stream = Wire;
    type Error = Infallible;
    type Future = Ready<Result<Wire, Infallible>>;

    fn connect(self, wire: Wire) -> Self::Future {
        ready(Ok(wire))
    }
}
