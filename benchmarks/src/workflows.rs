//! Fan-outs, and operations that wait for a message.

use std::{cell::RefCell, time::Instant};

use crate::{
    Fallible,
    load::{Amount, CONNECTIONS, Connection, flood, flood_with},
    names::{self, DBOS, MANY, RESTATE, ours},
    servers::{FAN_OUT, STORES, Server, WAITER, Width},
    table::{Table, Target::AtMost},
    wire,
};

fn larger(store: &str) -> String {
    format!("Fan-out of 100,000, {}", ours(store))
}

pub fn targets(table: &mut Table) {
    for store in STORES {
        for name in [names::fan_out, names::messages] {
            table.target(&name(&ours(store)), &[&name(RESTATE), &name(DBOS)], AtMost(0.2));
        }
        table.target(&larger(store), &[&names::fan_out(&ours(store))], AtMost(12.0));
    }
}

pub async fn round(table: &mut Table, url: &str) -> Fallible<()> {
    for store in STORES {
        table.add(&names::fan_out(&ours(store)), "s", fan_out(store, url, MANY).await?);
        table.add(&names::messages(&ours(store)), "s", messages(store, url).await?);
    }
    Ok(())
}

pub async fn large_fan_outs(table: &mut Table, url: &str) -> Fallible<()> {
    for store in STORES {
        table.add(&larger(store), "s", fan_out(store, url, 10 * MANY).await?);
    }
    Ok(())
}

async fn fan_out(store: &str, url: &str, children: u64) -> Fallible<f64> {
    let (folder, children) = (tempfile::tempdir()?, children as usize);
    let server = Server::on(store, folder.path(), url, &format!("fan_out_{children}")).await?;
    let (client, began) = (server.client()?, Instant::now());
    if client.call(FAN_OUT, &Width { children }).await? != children {
        return Err("some children did not complete".into());
    }
    let time = began.elapsed();
    server.stop().await.map(|()| time.as_secs_f64())
}

/// Starts them all, then sends each its message, and waits for them to complete.
async fn messages(store: &str, url: &str) -> Fallible<f64> {
    let folder = tempfile::tempdir()?;
    let server = Server::on(store, folder.path(), url, "messages").await?;
    let (ids, body) = (RefCell::new(Vec::new()), wire::submit(WAITER.name(), &wire::job("")));
    let start = async |connection: &mut Connection, _| {
        let id = wire::id_in(connection.post("/forrst", &body).await?)?;
        ids.borrow_mut().push(id);
        Ok(())
    };
    let began = flood_with(server.address, CONNECTIONS, Amount::Requests(MANY), start).await?.1;
    let ids = ids.into_inner();
    let send = |number: u64| {
        let id = &ids[number as usize];
        wire::call(wire::SEND, &format!(r#"{{"operation_id":"{id}","type":"go","body":{{}}}}"#))
    };
    flood(server.address, "/forrst", Amount::Requests(MANY), send).await?;
    wire::drained(server.address).await?;
    let time = began.elapsed();
    server.stop().await.map(|()| time.as_secs_f64())
}
