//! What a command sends to its server: lines on the channel, its output, and its reports.

use std::fs::File;

use forrst_testkit::not_run;
use serde_json::{Value, json};
use tokio::process::Command;

use super::{
    table::{DEEP, KIB, LONG, MIB, Table, names, nested, pairs, quoted, repeated, spliced, text},
    trial::{Trial, ask},
};
use crate::support::WORK;

/// So many small members fit a line, and would pass the cap on memory if each were kept.
const COUNTLESS: usize = 9_000_000;

/// Has `command` run once for each row, with the row in its file `input`.
async fn run(trial: &Trial, command: &str, table: Table<String>) {
    let send = async |input: String, _| {
        trial.write_input(&input);
        ask(trial.call(command, json!({}))).await
    };
    trial.run(table, send).await;
}

async fn with_python() -> Option<Trial> {
    match Command::new("python3").arg("--version").output().await {
        Ok(_) => Some(Trial::start().await),
        Err(_) => not_run("python3"),
    }
}

fn line(request: &str, members: Value) -> String {
    json!({request: members}).to_string()
}

/// One request after another, each with a name of its own.
fn each(count: usize, request: impl Fn(String) -> String) -> String {
    Vec::from_iter(names(count).into_iter().map(request)).join("\n\n")
}

#[tokio::test]
async fn lines_steps_labels_and_artifacts() {
    let (Some(trial), mut table) = (with_python().await, Table::new()) else { return };
    table.refuses("an endless line", "67108864 bytes", "an endless line".into());
    table.refuses("many connections", "256 requests", "silent connections".into());
    table.refuses("a nested line", "not understood", nested(DEEP));

    let step = |name: String, value: String| {
        line("step", json!({"name": name})) + "\n" + &line("value", value.into())
    };
    table.limit("a step's name", [255, LONG], "255 bytes", |n| step(text(n), text(0)));
    table.limit("a step's value", [MIB, 5 * MIB], "1048576", |n| step(text(1), quoted(n)));
    table.limit("steps", [120, 1000], "120 steps", |n| each(n, |name| step(name, text(0))));
    table.limit("a result", [4 * MIB, 8 * MIB], "4194304", |n| line("result", quoted(n).into()));
    table.accepts("a nested result", spliced(json!({"result": "@"}), &nested(DEEP)));
    table.accepts("progress", line("progress", json!({"part": 1e308, "message": text(LONG)})));

    let label = |name, value| line("label", json!({"name": name, "value": value}));
    table.limit("labels", [16, 1000], "16 labels", |n| each(n, |name| label(name, text(0))));
    table.refuses("a label's name", "63 bytes", label(text(LONG), text(0)));
    table.refuses("a label's value", "255 bytes", label(text(1), text(LONG)));

    let artifact = |name: String, bytes: usize| {
        let path = trial.folder.path().join(format!("{bytes}.bin"));
        File::create(&path).unwrap().set_len(bytes as u64).unwrap();
        line("artifact", json!({"name": name, "path": path}))
    };
    table.limit("an artifact's name", [255, LONG], "255 bytes", |n| artifact(text(n), 1));
    table.limit("an artifact", [MIB, 1024 * MIB], "1048576", |n| artifact(text(1), n));
    table.limit("artifacts", [10, 1000], "limit of 10 artifacts", |n| {
        each(n, |name| artifact(name, 1))
    });
    let device = line("artifact", json!({"name": "a", "path": "/dev/zero"}));
    table.refuses("an endless artifact", "no absolute path of a file", device);
    let fetch = line("fetch", json!({"operation_id": text(LONG), "name": text(LONG)}));
    table.refuses("an artifact to fetch", "no such operation", fetch);
    run(&trial, "relay", table).await;
}

#[tokio::test]
async fn waits_children_and_failures() {
    let (Some(trial), mut table) = (with_python().await, Table::new()) else { return };
    let wait = |more: Value| {
        let mut wait = json!({"name": "a", "types": ["a"], "timeout_ms": 1});
        wait.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
        json!({"wait": wait})
    };
    let types = |types: Value| wait(json!({"types": types})).to_string();
    table.limit("types to wait for", [100, 200_000], "100 types", |n| types(names(n).into()));
    table.refuses("a type to wait for", "255 bytes", types(json!([text(LONG)])));
    let race = wait(json!({"name": text(8 * MIB), "types": names(100)}));
    table.refuses("the name of a wait for many types", "255 bytes", race.to_string());
    table.past("a question", [16 * KIB, LONG], "16384 bytes", |n| {
        wait(json!({"question": text(n)})).to_string()
    });
    let schema = |json: &str| spliced(wait(json!({"schema": {"enum": "@"}})), json);
    table.refuses("a large schema", "16384 bytes", schema(&repeated("0", MIB)));
    table.refuses("a nested schema", "recursion limit", schema(&nested(1000)));

    let order = |request: &str, member: &str, json: &str| {
        spliced(json!({request: {"name": "a", "function": WORK, member: "@"}}), json)
    };
    table.past("a map", [100_000, COUNTLESS], "100000 children", |n| {
        order("map", "items", &repeated("0", n))
    });
    let child = |output: &str| order("call", "arguments", &format!(r#"{{"output":{output}}}"#));
    table.refuses("a child's arguments", "1048576 bytes", child(&format!("\"{}\"", text(MIB))));
    table.refuses("a child's nested arguments", "100 levels", child(&nested(DEEP)));
    let restart = line("restart", json!({"arguments": {"a": text(MIB)}}));
    table.refuses("the arguments of a restart", "1048576 bytes", restart);

    // A failure is kept, without what is too large in it.
    let fail = |details: &str| spliced(json!({"fail": {"message": "a", "details": "@"}}), details);
    table.refuses("many details", "details_left_out", fail(&pairs(50_000).to_string()));
    let list = format!(r#"{{"a":{}}}"#, repeated("0", COUNTLESS));
    table.refuses("countless details", "details_left_out", fail(&list));
    table.refuses("details that are no object", "must be an object", fail("[1]"));
    table.refuses("a failure's message", "x…", line("fail", json!({"message": text(LONG)})));
    let code = line("fail", json!({"message": "a", "code": text(LONG)}));
    table.refuses("a failure's code", "is no error code", code);
    run(&trial, "relay", table).await;
}

#[tokio::test]
async fn output_and_reports() {
    let (trial, mut table) = (Trial::start().await, Table::new());
    let letters = |bytes: usize| format!("head -c {bytes} /dev/zero | tr '\\0' x");
    table.accepts("a line of output that is larger than the log", letters(MIB + 64 * KIB));
    table.limit("a reported result", [4 * MIB, 8 * MIB], "4194304", |n| {
        format!(r#"(printf '{{"result":"'; {}; echo '"}}') >&3"#, letters(n - 2))
    });
    table.refuses(
        "a report with no end",
        "4194304",
        format!("head -c {} /dev/zero >&3", 600 * MIB),
    );
    run(&trial, "shell", table).await;
}
