//! A load generator that does as little as it can, since it shares the cores with the server.

use std::{
    cell::Cell,
    io::Write,
    net::SocketAddr,
    time::{Duration, Instant},
};

use futures_util::future::try_join_all;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
};

use crate::Fallible;

pub const CONNECTIONS: usize = 64;

/// One HTTP/1.1 connection that is kept alive.
pub struct Connection {
    stream: TcpStream,
    buffer: Vec<u8>,
}

impl Connection {
    pub async fn open(address: SocketAddr) -> Fallible<Self> {
        let stream = TcpStream::connect(address).await?;
        stream.set_nodelay(true)?;
        Ok(Self { stream, buffer: Vec::with_capacity(1024) })
    }

    pub async fn send(&mut self, path: &str, body: &str) -> Fallible<()> {
        self.buffer.clear();
        let head =
            "HTTP/1.1\r\nhost: localhost\r\ncontent-type: application/json\r\ncontent-length:";
        write!(self.buffer, "POST {path} {head} {}\r\n\r\n{body}", body.len())?;
        Ok(self.stream.write_all(&self.buffer).await?)
    }

    /// The body of the answer. Anything but a success is an error, so that no failure is counted.
    pub async fn post(&mut self, path: &str, body: &str) -> Fallible<&str> {
        self.send(path, body).await?;
        self.answer().await
    }

    pub async fn get(&mut self, path: &str) -> Fallible<&str> {
        let request = format!("GET {path} HTTP/1.1\r\nhost: localhost\r\n\r\n");
        self.stream.write_all(request.as_bytes()).await?;
        self.answer().await
    }

    async fn answer(&mut self) -> Fallible<&str> {
        self.buffer.clear();
        let start = loop {
            if self.stream.read_buf(&mut self.buffer).await? == 0 {
                return Err("the server closed the connection".into());
            }
            // A read may end in the middle of a character.
            let Ok(Some((head, body))) =
                str::from_utf8(&self.buffer).map(|it| it.split_once("\r\n\r\n"))
            else {
                continue;
            };
            let length = head.lines().find_map(|line| line.strip_prefix("content-length: "));
            if body.len() >= length.ok_or("no content-length")?.parse()? {
                if !head.starts_with("HTTP/1.1 20") || body.contains(r#""error":"#) {
                    return Err(format!("{head}\n{body}").into());
                }
                break head.len() + 4;
            }
        };
        Ok(str::from_utf8(&self.buffer[start..])?)
    }
}

#[derive(Clone, Copy)]
pub enum Amount {
    For(Duration),
    Requests(u64),
}

/// A number of requests, and when the first was sent.
pub struct Sent(pub u64, pub Instant);

impl Sent {
    /// Per second, until now.
    pub fn rate(&self) -> f64 {
        self.0 as f64 / self.1.elapsed().as_secs_f64()
    }
}

/// Sends the bodies that `body` makes from a request's number, each connection as fast as it is answered.
pub async fn flood(
    address: SocketAddr,
    path: &str,
    amount: Amount,
    body: impl Fn(u64) -> String,
) -> Fallible<Sent> {
    let post = async |to: &mut Connection, number| to.post(path, &body(number)).await.map(drop);
    flood_with(address, CONNECTIONS, amount, post).await
}

/// The same with that many connections, and any `request`.
pub async fn flood_with(
    address: SocketAddr,
    connections: usize,
    amount: Amount,
    request: impl AsyncFn(&mut Connection, u64) -> Fallible<()>,
) -> Fallible<Sent> {
    let connections = try_join_all((0..connections).map(|_| Connection::open(address))).await?;
    let (began, count) = (Instant::now(), Cell::new(0));
    let goes_on = || match amount {
        Amount::For(time) => began.elapsed() < time,
        Amount::Requests(total) => count.get() < total,
    };
    let senders = connections.into_iter().map(async |mut connection| -> Fallible<()> {
        while goes_on() {
            request(&mut connection, count.replace(count.get() + 1)).await?;
        }
        Ok(())
    });
    try_join_all(senders).await?;
    Ok(Sent(count.get(), began))
}

/// The median milliseconds that `call` takes after a rest.
pub async fn idle_time(mut call: impl AsyncFnMut() -> Fallible<()>) -> Fallible<f64> {
    let mut times = Vec::new();
    for _ in 0..100 {
        tokio::time::sleep(Duration::from_millis(5)).await;
        let began = Instant::now();
        call().await?;
        times.push(began.elapsed().as_secs_f64() * 1e3);
    }
    Ok(crate::table::quantile(&times, 0.5))
}

/// The 99th percentile of the milliseconds that an answer takes, with one request due each millisecond.
pub async fn paced(address: SocketAddr, time: Duration, body: &str) -> Fallible<f64> {
    let connections = try_join_all((0..CONNECTIONS).map(|_| Connection::open(address))).await?;
    let began = tokio::time::Instant::now();
    let senders = connections.into_iter().enumerate().map(async |(first, mut connection)| {
        let mut times = Vec::new();
        for due in (first as u64..time.as_millis() as u64).step_by(CONNECTIONS) {
            tokio::time::sleep_until(began + Duration::from_millis(due)).await;
            let sent = Instant::now();
            connection.post("/forrst", body).await?;
            times.push(sent.elapsed().as_secs_f64() * 1e3);
        }
        Fallible::Ok(times)
    });
    Ok(crate::table::quantile(&try_join_all(senders).await?.concat(), 0.99))
}
