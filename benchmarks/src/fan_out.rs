//! How the time of a fan-out grows with its size.

use std::time::Instant;

use crate::{
    Fallible,
    servers::{FAN_OUT, STORES, Server, Width},
    table::{Table, Target::AtMost},
};

const SIZES: [(usize, &str); 2] = [(10_000, "10,000"), (100_000, "100,000")];

fn name(size: &str, store: &str) -> String {
    format!("Fan-out of {size}, {store}")
}

pub fn targets(table: &mut Table) {
    for store in STORES {
        table.target(&name(SIZES[1].1, store), &[&name(SIZES[0].1, store)], AtMost(12.0));
    }
}

pub async fn round(table: &mut Table, url: &str) -> Fallible<()> {
    for store in STORES {
        for (children, size) in SIZES {
            let folder = tempfile::tempdir()?;
            let server =
                Server::on(store, folder.path(), url, &format!("fan_out_{children}")).await?;
            let (client, began) = (server.client()?, Instant::now());
            if client.call(FAN_OUT, &Width { children }).await? != children {
                return Err("some children did not complete".into());
            }
            table.add(&name(size, store), "s", began.elapsed().as_secs_f64());
            server.stop().await?;
        }
    }
    Ok(())
}
