//! What a page of `search` costs beside a page of `list`, with 1,000,000 stored.

use std::time::Instant;

use serde_json::{Value, json};

use crate::{
    Fallible,
    load::Connection,
    servers::{FAILING, FAN_OUT, FILL, STORES, Server, Width},
    table::{Table, Target::AtMost, quantile},
    wire,
};

const SEARCH: &str = "urn:rust:forrst:ext:operations:fn:search";

const FILTERS: [&str; 10] = [
    "status",
    "function",
    "labels",
    "parent_id",
    "caller",
    "tenant",
    "idempotency_key",
    "error_code",
    "created_after",
    "created_before",
];

fn name(what: &str, store: &str) -> String {
    format!("A page by {what}, {store}")
}

pub fn targets(table: &mut Table) {
    for (store, filter) in STORES.into_iter().flat_map(|store| FILTERS.map(|it| (store, it))) {
        table.target(&name(filter, store), &[&name("list", store)], AtMost(5.0));
    }
}

pub async fn run(table: &mut Table, url: &str, rounds: u32) -> Fallible<()> {
    for store in STORES {
        eprintln!("filling {store} with 1,000,000");
        let folder = tempfile::tempdir()?;
        let server = Server::on(store, folder.path(), url, "search").await?;
        // What the filters look for is among the oldest, or spread thinly over all.
        let (client, mut parent) = (server.client()?, None);
        for _ in 0..50 {
            let handle = client.start(FAN_OUT, &Width { children: 100 }).await?;
            handle.wait().await?;
            parent.get_or_insert(handle.id().clone());
        }
        let early = forrst_server::Timestamp::now();
        wire::ask(server.address, &wire::call(FILL.name(), r#"{"size":1000000}"#)).await?;
        let values = [
            json!("failed"),
            json!(FAILING.name()),
            json!({"order": "7"}),
            json!(parent),
            json!("caller-7"),
            json!("tenant-7"),
            json!("key-0000007"),
            json!("BROKEN"),
            json!(early),
            json!(early),
        ];
        let searches = FILTERS
            .into_iter()
            .zip(values)
            .map(|(name, value)| (name, wire::call(SEARCH, &json!({name: value}).to_string())));
        let calls =
            Vec::from_iter([("list", wire::call(wire::LIST, "{}"))].into_iter().chain(searches));
        let mut connection = Connection::open(server.address).await?;
        for (what, body) in (0..rounds).flat_map(|_| &calls) {
            let page: Value = serde_json::from_str(connection.post("/forrst", body).await?)?;
            if page["result"]["operations"].as_array().map(Vec::len)
                != Some(if *what == "idempotency_key" { 1 } else { 50 })
            {
                return Err(format!("the page by {what} is not full").into());
            }
            let mut times = Vec::new();
            for _ in 0..21 {
                let began = Instant::now();
                connection.post("/forrst", body).await?;
                times.push(began.elapsed().as_secs_f64() * 1e3);
            }
            table.add(&name(what, store), "ms", quantile(&times, 0.5));
        }
        server.stop().await?;
    }
    Ok(())
}
