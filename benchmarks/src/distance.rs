//! PostgreSQL at the far end of a network, which a proxy on loopback stands in for.

use std::{
    io::{self, Read, Write},
    net::{Shutdown, TcpListener, TcpStream},
    sync::mpsc,
    thread,
    time::{Duration, Instant},
};

use forrst_testkit::Cluster;

use crate::{
    Fallible,
    load::{Amount, Connection, flood_with},
    servers::{Kind, NOTHING, Server},
    table::{Table, Target::AtLeast},
    wire,
};

const DELAY: Duration = Duration::from_millis(2);

pub fn targets(table: &mut Table) {
    table.target(&name(64, true), &[&name(64, false)], AtLeast(0.6));
}

fn name(workers: usize, is_far: bool) -> String {
    let way = if is_far { "2 ms each way" } else { "no delay" };
    format!("256 submitters on PostgreSQL, {workers} workers, {way}")
}

pub async fn round(table: &mut Table, cluster: &Cluster, time: Duration) -> Fallible<()> {
    let body = wire::submit(NOTHING.name(), &wire::job(""));
    for (workers, is_far) in [(64, false), (64, true), (256, false), (256, true)] {
        let port = if is_far { proxy(cluster.port())? } else { cluster.port() };
        let url = cluster.url().replace(&format!(":{}/", cluster.port()), &format!(":{port}/"));
        let store = Kind::Postgres { url, schema: format!("at_{port}_{workers}") };
        let server =
            Server::start(if workers == 64 { store } else { Kind::Crowded(Box::new(store)) })
                .await?;
        let submit = async |to: &mut Connection, _| to.post("/forrst", &body).await.map(drop);
        let mut rate = 0.0;
        for time in [Duration::from_millis(500), time] {
            let sent = flood_with(server.address, 256, Amount::For(time), submit).await?;
            wire::drained(server.address).await?;
            rate = sent.rate();
        }
        table.add(&name(workers, is_far), "/s", rate);
        server.stop().await?;
    }
    Ok(())
}

/// The port of a proxy for `port`. It has threads, since tokio's timers count whole milliseconds.
fn proxy(port: u16) -> io::Result<u16> {
    let listener = TcpListener::bind("127.0.0.1:0")?;
    let own = listener.local_addr()?.port();
    thread::spawn(move || -> io::Result<()> {
        loop {
            let (near, far) = (listener.accept()?.0, TcpStream::connect(("127.0.0.1", port))?);
            forward(near.try_clone()?, far.try_clone()?)?;
            forward(far, near)?;
        }
    });
    Ok(own)
}

fn forward(mut from: TcpStream, mut to: TcpStream) -> io::Result<()> {
    to.set_nodelay(true)?;
    let (send, under_way) = mpsc::channel();
    thread::spawn(move || {
        let mut buffer = vec![0; 1 << 16];
        while let Ok(size @ 1..) = from.read(&mut buffer)
            && send.send((Instant::now() + DELAY, buffer[..size].to_vec())).is_ok()
        {}
    });
    thread::spawn(move || {
        for (due, bytes) in under_way {
            thread::sleep(due.saturating_duration_since(Instant::now()));
            to.write_all(&bytes)?;
        }
        to.shutdown(Shutdown::Both)
    });
    Ok(())
}
