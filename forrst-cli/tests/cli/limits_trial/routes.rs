//! What JSON-RPC, MCP, the plain routes and the dashboard take within the size of a request.

use reqwest::Method;
use serde_json::{Value, json};

use super::{
    table::{DEEP, LONG, MANY, Table, names, nested, repeated, spliced, text},
    trial::{ECHO, TOKEN, Trial},
};
use crate::support::WORK;

/// The value of both the cookie and the field that show a form to be the dashboard's own.
pub(super) const FORM_SECRET: &str = "0123456789abcdef0123456789abcdef";
/// A length that still fits a URL.
const WIDE: usize = 60_000;

pub(super) fn rpc(method: &str, params: Value) -> Value {
    json!({"jsonrpc": "2.0", "id": 1, "method": method, "params": params})
}

pub(super) fn tool_call(name: &str, arguments: Value) -> Value {
    rpc("tools/call", json!({"name": name, "arguments": arguments}))
}

#[tokio::test]
async fn json_rpc_and_mcp() {
    let (trial, mut table) = (Trial::start().await, Table::new());
    let (post, echo) = (|json| trial.post("/jsonrpc", json), rpc(ECHO, json!({})).to_string());
    table.limit("a batch", [100, 10_000], "limit of 100", |n| post(repeated(&echo, n)));
    table.refuses("a batch of numbers", "limit of 100", post(repeated("1", 300_000)));
    table.past("nested params", [100, DEEP], "100 levels", |n| {
        post(spliced(rpc(ECHO, json!({"a": "@"})), &nested(n)))
    });
    table.refuses(
        "a method",
        "no function is named",
        post(rpc(&text(LONG), json!({})).to_string()),
    );

    let mcp = |json| {
        trial.post("/forrst/mcp", json).header("accept", "application/json, text/event-stream")
    };
    let echo = |json: &str| spliced(tool_call("conformance-echo", json!({"a": "@"})), json);
    table.accepts("many values for a tool", mcp(echo(&repeated("0", 100_000))));
    table.refuses("nested arguments", "100 levels", mcp(echo(&nested(101))));
    table.refuses("deeply nested arguments", "recursion limit", mcp(echo(&nested(DEEP))));
    table.refuses("a batch for MCP", "Invalid request", mcp(repeated(&echo("0"), 1000)));
    for (name, cause, request) in [
        ("a tool's name", "no tool is named", tool_call(&text(LONG), json!({}))),
        ("a method of MCP", "-32601", rpc(&text(LONG), json!({}))),
        ("a resource", "no resource has", rpc("resources/read", json!({"uri": text(LONG)}))),
    ] {
        table.refuses(name, cause, mcp(request.to_string()));
    }
    trial.run_requests(table).await;
}

#[tokio::test]
async fn plain_routes_and_ranges() {
    let (trial, mut table) = (Trial::start().await, Table::new());
    let id = trial.complete("conformance.file", json!({"bytes": 10})).await;
    let (record, wide) = (format!("/forrst/operations/{id}"), text(WIDE));
    let get = |rest: &str| trial.get(&format!("{record}{rest}"));
    table.refuses("an id", "no such operation", get(&wide));
    table.refuses("an artifact's name", "no artifact named", get(&format!("/artifacts/{wide}")));
    let anonymous = |query: &str| trial.anonymous(Method::GET, &format!("{record}{query}"));
    table.refuses("a shared token", "the token is wrong", anonymous(&format!("?token={wide}")));
    table.refuses("a bearer token", "token is not known", anonymous("").bearer_auth(&wide));
    table.accepts("Last-Event-ID", get("/events").header("last-event-id", "9".repeat(WIDE)));

    let file = |name: &str, value: String| get("/artifacts/data.bin").header(name, value);
    let (range, nines) = (|range| file("range", format!("bytes={range}")), "9".repeat(WIDE));
    table.limit("a range's start", [9, usize::MAX], "Range Not Satisfiable", |n| {
        range(format!("{n}-"))
    });
    table.refuses("a start of many digits", "Range Not Satisfiable", range(format!("{nines}-")));
    table.accepts("an end of many digits", range(format!("0-{nines}")));
    table.accepts("many ranges", range("0-9,".repeat(MANY)));
    table.accepts("many tags", file("if-none-match", "\"a\",".repeat(MANY)));
    trial.run_requests(table).await;
}

#[tokio::test]
async fn dashboard_forms() {
    let (trial, mut table) = (Trial::start().await, Table::new());
    let form = |action: &str, fields: String| {
        let request = trial.anonymous(Method::POST, &format!("/forrst/ui/{action}"));
        let request =
            request.bearer_auth(TOKEN).header("cookie", format!("forrst_browser={FORM_SECRET}"));
        request.body(format!("form_token={FORM_SECRET}&{fields}"))
    };
    let list = |field: &str, count| format!("{field}={}", names(count).join(&format!("&{field}=")));
    table.past("ticked operations", [100, MANY], "At most 100 operations", |n| {
        form("steer", format!("verb=cancel&{}", list("id", n)))
    });
    table
        .accepts("very many fields", form("sign-in", format!("token={TOKEN}&{}", list("a", MANY))));
    table.refuses(
        "a token",
        "token is not known",
        form("sign-in", format!("token={}", text(LONG))),
    );

    let id = trial.submit("conformance.mailbox", json!({})).await;
    let send = |body| form("send", format!("id={id}&type=a&body={body}"));
    table.refuses("a nested message", "100 levels", send(nested(DEEP)));
    table.refuses("a large message", "65536 bytes", send(format!("\"{}\"", text(LONG))));
    let share = form("share", format!("id={id}&ttl={}d", usize::MAX));
    table.refuses("a link's life", "how long the link works", share);
    let schedule = form("set-schedule", format!("name=a&function={WORK}&cron={}", text(LONG)));
    table.refuses("a cron line", "255 bytes", schedule);

    let page = |query: String| trial.get(&format!("/forrst/ui/operations?{query}"));
    table.limit("labels to search for", [16, 3000], "16 labels", |n| {
        page(names(n).iter().map(|name| format!("label={name}%3Dv&")).collect())
    });
    table.accepts("a function to search for", page(format!("function={}", text(WIDE))));
    trial.run_requests(table).await;
}
