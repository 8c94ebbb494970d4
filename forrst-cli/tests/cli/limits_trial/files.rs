//! What the command line reads: files, and the descriptions from which it generates code.

use std::fs;

use axum::routing::post;
use serde_json::{Value, json};

use super::{
    caps::{CPU_SECONDS, capped},
    table::{DEEP, LONG, MIB, Table, names, nested, padded, repeated, text},
    trial::{ECHO, TOKEN, Trial},
};
use crate::support::{forrst, serve_json};

/// The words of a command line, and the content of the file `input`.
type Run = (String, String);

async fn run(trial: &Trial, table: Table<Run>) {
    let send = async |(words, content): Run, _| {
        trial.write_input(&content);
        let mut command = forrst(words.split(' '));
        command.current_dir(&trial.folder);
        command.env("FORRST_URL", trial.server.url()).env("FORRST_TOKEN", TOKEN);
        let output = capped(command.env("PGSERVICEFILE", "/dev/zero"), CPU_SECONDS).output().await;
        let output = output.unwrap();
        let said = String::from_utf8_lossy(&output.stderr).into_owned();
        assert!(matches!(output.status.code(), Some(0..=2)), "{words}: {}: {said}", output.status);
        if output.status.success() { Ok(said) } else { Err(said) }
    };
    trial.run(table, send).await;
}

fn bare(words: &str) -> Run {
    (words.into(), String::new())
}

#[tokio::test]
async fn config_tokens_keys_and_arguments() {
    let (trial, mut table) = (Trial::start().await, Table::new());
    let config = |content: String| ("check input".to_owned(), content);
    // Parsing takes several times a file's size, so one at the limit would not fit under the cap.
    let large = |n| config(padded("commands.a.run = ['true'] #", n));
    table.accepts("a large config file", large(16 * MIB));
    table.past("a config file", [64 * MIB, 80 * MIB], "64 MiB", large);
    table.refuses("an endless config file", "64 MiB", bare("check /dev/zero"));
    table.refuses("nested values", "recursion", config(format!("a = {}", nested(DEEP))));
    table.refuses("nested keys", "recursion", config("a.".repeat(DEEP) + "a = 1"));
    table.refuses("many values", "unknown key", config(format!("a = {}", repeated("0", LONG))));

    let serve = "serve --test-service --listen 127.0.0.1:0 --store other.db";
    let tokens = |content: String| (format!("{serve} --tokens input"), content);
    table.refuses("endless tokens", "64 MiB", bare(&format!("{serve} --tokens /dev/zero")));
    table.past("a caller", [255, LONG], "255 bytes", |n| tokens(format!("{TOKEN} {}", text(n))));
    table.past("a tenant", [255, LONG], "255 bytes", |n| {
        tokens(format!("{TOKEN} ann tenant={}", text(n)))
    });
    table.refuses("many words", "expected TOKEN CALLER", tokens("a ".repeat(10 * MIB)));

    let tls = format!("{serve} --tls-cert /dev/zero --tls-key /dev/zero");
    table.refuses("an endless certificate", "16 MiB", bare(&tls));
    // The file is read before any connection is tried.
    let store =
        format!("migrate --store postgres:///a?service=a&host={}", trial.folder.path().display());
    table.refuses("an endless service file", "16 MiB", bare(&store));

    let arguments = |json: String| (format!("call {ECHO} @input"), format!(r#"{{"a":{json}}}"#));
    table.refuses("endless arguments", "64 MiB", bare(&format!("call {ECHO} @/dev/zero")));
    table.refuses("large arguments", "1048576", arguments(format!("\"{}\"", text(2 * MIB))));
    table.refuses("nested arguments", "100 levels", arguments(nested(DEEP)));
    table.refuses("an endless profile", "64 MiB", bare("conformance --profile /dev/zero"));
    run(&trial, table).await;
}

#[tokio::test]
async fn descriptions() {
    let (trial, mut table) = (Trial::start().await, Table::new());
    let input = trial.folder.path().join("input");
    let url = serve_json(post(async move |request: String| {
        let (id, schema) = (&request.parse::<Value>().unwrap()["id"], fs::read_to_string(input));
        let schemas = format!(r#"{{"arguments":{},"returns":{{}}}}"#, schema.unwrap());
        let version = format!(r#"{{"version":"1.0.0","stability":"stable","schema":{schemas}}}"#);
        let protocol = json!({"name": "forrst", "version": "0.1.0"});
        let result = format!(r#"{{"function":"a","versions":[{version}]}}"#);
        let body = format!(r#"{{"protocol":{protocol},"id":{id},"result":{result}}}"#);
        ([("content-type", "application/json")], body)
    }))
    .await;
    let within = |wrap: fn(Value) -> Value| (0..40).fold(json!({}), |inner, _| wrap(inner));
    let chain = |number| {
        let next = json!({"$ref": format!("#/$defs/n{}", number + 1)});
        (format!("n{number}"), json!({"properties": {"a": next, "b": next}}))
    };
    let members = Value::from_iter(names(30_000).into_iter().map(|name| (name, json!({}))));
    let schemas = [
        ("a type named twice", within(|it| json!({"type": ["array", "array"], "items": it}))),
        ("many values", json!({"enum": names(100_000)})),
        ("many members", json!({"properties": members, "required": names(30_000)})),
        (
            "references",
            json!({"$ref": "#/$defs/n0", "$defs": Value::from_iter((0..500).map(chain))}),
        ),
    ];
    // Each of these leads to all the others.
    let link = |number| json!({"$ref": format!("#/$defs/n{}", number % 2000)});
    let ring = json!({
        "properties": Value::from_iter(names(2000).into_iter().zip((0..).map(link))),
        "$defs": Value::from_iter(
            names(2000).into_iter().zip((1..).map(|it| json!({"properties": {"a": link(it)}})))
        ),
    });
    let words = format!("generate a --lang python --url {url}");
    table.accepts("a ring of references", (words, ring.to_string()));
    for language in ["python", "typescript"] {
        let generate = |schema| (format!("generate a --lang {language} --url {url}"), schema);
        for (name, schema) in &schemas {
            table.accepts(&format!("{name} in {language}"), generate(schema.to_string()));
        }
        let deep = r#"{"items":"#.repeat(DEEP) + "{}" + &"}".repeat(DEEP);
        table.accepts(&format!("nesting in {language}"), generate(deep));
        table.refuses("a large description", "33554432 bytes", generate(padded("{}", 32 * MIB)));
    }
    run(&trial, table).await;
}
