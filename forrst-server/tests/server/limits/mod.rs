//! The limits, and clients that misbehave, on every transport.

mod buffers;
mod connections;
mod fragments;
mod table;
mod unread;
mod wires;

use std::{future::pending, net::SocketAddr};

use forrst_server::{Limits, Service};

const WAIT: &str = "urn:rust:forrst:ext:operations:fn:wait";
const PING: &str = "urn:cline:forrst:fn:ping";

fn limits(change: impl FnOnce(&mut Limits)) -> Limits {
    let mut limits = Limits::default();
    change(&mut limits);
    limits
}

async fn listen(service: &Service) -> SocketAddr {
    let server = service.bind("127.0.0.1:0").await.unwrap();
    let address = server.local_addr();
    tokio::spawn(server.run_until(pending()));
    address
}
