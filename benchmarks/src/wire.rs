//! The requests of the benchmarks.

use std::{net::SocketAddr, time::Duration};

use serde_json::Value;

use crate::{Fallible, load::Connection};

pub const STATUS: &str = "urn:cline:forrst:ext:async:fn:status";
pub const LIST: &str = "urn:cline:forrst:ext:async:fn:list";
pub const WAIT: &str = "urn:rust:forrst:ext:operations:fn:wait";
pub const STATS: &str = "urn:rust:forrst:ext:operations:fn:stats";
pub const LOGS: &str = "urn:rust:forrst:ext:operations:fn:logs";
pub const SEND: &str = "urn:rust:forrst:ext:operations:fn:send";
pub const BULK: &str = "urn:rust:forrst:ext:operations:fn:bulk";
pub const KILL: &str = "urn:rust:forrst:ext:operations:fn:kill";

const ASYNC: &str = r#"{"urn":"urn:forrst:ext:async","options":{"preferred":true}}"#;

/// Arguments of about 200 bytes, with any further members.
pub fn job(more: &str) -> String {
    const PADDING: [u8; 180] = [b'x'; 180];
    format!(r#"{{"padding":"{}"{more}}}"#, str::from_utf8(&PADDING).unwrap_or_default())
}

pub fn job_with_steps(steps: u32) -> String {
    job(&format!(r#","steps":{steps}"#))
}

fn envelope(function: &str, arguments: &str, more: &str) -> String {
    let start = r#"{"protocol":{"name":"forrst","version":"0.1.0"},"id":"r1","call":{"function":"#;
    format!(r#"{start}"{function}","arguments":{arguments}}}{more}}}"#)
}

pub fn call(function: &str, arguments: &str) -> String {
    envelope(function, arguments, "")
}

pub fn about(function: &str, id: &str) -> String {
    call(function, &format!(r#"{{"operation_id":"{id}"}}"#))
}

pub fn submit(function: &str, arguments: &str) -> String {
    envelope(function, arguments, &format!(r#","extensions":[{ASYNC}]"#))
}

pub fn submit_as(caller: &str, function: &str, arguments: &str) -> String {
    envelope(
        function,
        arguments,
        &format!(r#","context":{{"caller":"{caller}"}},"extensions":[{ASYNC}]"#),
    )
}

pub fn submit_keyed(function: &str, arguments: &str, key: uuid::Uuid) -> String {
    let key = format!(r#"{{"urn":"urn:forrst:ext:idempotency","options":{{"key":"{key}"}}}}"#);
    envelope(function, arguments, &format!(r#","extensions":[{ASYNC},{key}]"#))
}

pub async fn ask(address: SocketAddr, body: &str) -> Fallible<Value> {
    Ok(serde_json::from_str(Connection::open(address).await?.post("/forrst", body).await?)?)
}

/// The id of the operation that `body` starts.
pub async fn start(address: SocketAddr, body: &str) -> Fallible<String> {
    id_in(Connection::open(address).await?.post("/forrst", body).await?)
}

pub fn id_in(acceptance: &str) -> Fallible<String> {
    Ok(acceptance.split('"').find(|word| word.starts_with("op_")).ok_or("no acceptance")?.into())
}

/// Returns once the store shows every operation of the nameless caller completed.
pub async fn drained(address: SocketAddr) -> Fallible<()> {
    let list = call(LIST, r#"{"status":["pending","processing","failed","cancelled"],"limit":1}"#);
    let mut connection = Connection::open(address).await?;
    for _ in 0..60_000 {
        if connection.post("/forrst", &list).await?.contains(r#""operations":[]"#) {
            return Ok(());
        }
        tokio::time::sleep(Duration::from_millis(2)).await;
    }
    Err("some operations did not complete".into())
}
