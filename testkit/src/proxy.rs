//! A loopback proxy, where the network's faults are made.

use std::{io, sync::Arc};

use parking_lot::Mutex;
use tokio::{
    net::{TcpListener, TcpStream},
    sync::Notify,
};
use tokio_util::sync::CancellationToken;

/// What a proxy does with a connection while no fault is in the way.
pub trait Relay: Send + Sync + 'static {
    /// Carries the connection until it ends.
    fn pass(
        &self,
        client: &mut TcpStream,
        server: &mut TcpStream,
    ) -> impl Future<Output = io::Result<()>> + Send;
}

/// Passes every byte on.
#[derive(Debug)]
pub struct Verbatim;

impl Relay for Verbatim {
    async fn pass(&self, client: &mut TcpStream, server: &mut TcpStream) -> io::Result<()> {
        tokio::io::copy_bidirectional(client, server).await.map(drop)
    }
}

/// Forwards a loopback port to a server, until it is [closed](Self::close).
#[derive(Debug)]
pub struct Proxy<R = Verbatim> {
    /// The port that it listens on.
    pub port: u16,
    /// What carries its connections.
    pub relay: R,
    /// A client has closed a silenced connection.
    pub given_up: Notify,
    server: String,
    /// Cancelled for as long as the proxy is cut.
    line: Mutex<CancellationToken>,
    /// Cancelled for as long as it is silent.
    voice: Mutex<CancellationToken>,
    closed: CancellationToken,
}

impl<R: Relay> Proxy<R> {
    /// `server` is a host and a port.
    pub async fn start(server: String, relay: R) -> io::Result<Arc<Self>> {
        let listener = TcpListener::bind("127.0.0.1:0").await?;
        let (port, closed) = (listener.local_addr()?.port(), CancellationToken::new());
        let (line, (voice, given_up)) = (Mutex::new(closed.child_token()), Default::default());
        let proxy = Arc::new(Self { port, relay, given_up, server, line, voice, closed });
        tokio::spawn(proxy.closed.clone().run_until_cancelled_owned(proxy.clone().serve(listener)));
        Ok(proxy)
    }

    /// Closes every connection, and each new one until it is mended.
    pub fn cut(&self) {
        self.line.lock().cancel();
    }

    /// Drops all that is sent over every connection, and over each new one until it is mended. Neither
    /// end is told, and such a connection never works again.
    pub fn silence(&self) {
        self.voice.lock().cancel();
    }

    /// Lets new connections through again.
    pub fn mend(&self) {
        for token in [&self.line, &self.voice] {
            let mut token = token.lock();
            if token.is_cancelled() {
                *token = self.closed.child_token();
            }
        }
    }

    /// Closes every connection and the port.
    pub fn close(&self) {
        self.closed.cancel();
    }

    async fn serve(self: Arc<Self>, listener: TcpListener) {
        while let Ok((client, _)) = listener.accept().await {
            let line = self.line.lock().clone();
            tokio::spawn(line.run_until_cancelled_owned(self.clone().carry(client)));
        }
    }

    async fn carry(self: Arc<Self>, mut client: TcpStream) -> io::Result<()> {
        let voice = self.voice.lock().clone();
        let mut server = TcpStream::connect(&self.server).await?;
        client.set_nodelay(true)?;
        server.set_nodelay(true)?;
        if voice.run_until_cancelled(self.relay.pass(&mut client, &mut server)).await.is_none() {
            let _ = tokio::io::copy(&mut client, &mut tokio::io::sink()).await;
            self.given_up.notify_one();
        }
        Ok(())
    }
}
