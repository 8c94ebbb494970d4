//! Each limit at its edge and far beyond it.

use std::net::SocketAddr;

use forrst_server::{Builder, Error, Function, LogLevel, Operation, Service};
use serde_json::{Value, json};

use super::{
    limits, listen,
    wires::{Outcome, Wire},
};
use crate::support::{Backend, on_each_store, soon};

on_each_store!(
    a_value_at_its_limit_comes_through_whole_and_one_past_it_is_refused_by_name,
    a_record_is_cut_to_its_limits_on_every_transport,
    a_full_queue_or_mailbox_is_refused_by_name_on_every_transport,
);

const MAKE: &str = "test.make";
const REQUEST: usize = 100_000;

/// A string whose JSON text has `size` bytes.
fn string(size: usize) -> Value {
    "x".repeat(size - 2).into()
}

/// Makes something of `kind` and `size`, and returns it.
async fn make(op: Operation, mut arguments: Value) -> Result<Value, Error> {
    let size = arguments["size"].as_u64().unwrap_or_default() as usize;
    let step =
        async |name: usize, output: Value| op.step(name.to_string(), || async { Ok(output) }).await;
    match arguments["kind"].as_str().unwrap_or_default() {
        "result" => Ok(string(size)),
        "step output" => step(0, string(size)).await,
        "steps" => {
            for name in 0..size {
                step(name, json!(name)).await?;
            }
            Ok(json!(size))
        }
        "partial" => op.emit(json!({"a": string(size - 6)})).map(|()| json!(size)),
        "everything" => {
            op.progress(None, "m".repeat(size));
            op.emit(json!({"a": string(1994)}))?;
            for name in 0..5 {
                step(name, string(30_000)).await?;
                op.log(LogLevel::Info, name.to_string().repeat(4000));
            }
            Ok(Value::Null)
        }
        _ => Ok(arguments["echo"].take()),
    }
}

async fn start(node: Builder) -> (Service, SocketAddr) {
    let limits = limits(|it| {
        (it.request_bytes, it.nesting, it.result_bytes) = (REQUEST, 20, 200_000);
        (it.step_output_bytes, it.steps, it.partial_bytes) = (30_000, 5, 2000);
        (it.progress_message_bytes, it.log_bytes) = (100, 10_000);
        (it.message_bytes, it.unread_messages, it.unfinished_per_caller) = (3000, 4, 7);
        // A record keeps 1 MiB for its small parts.
        it.record_bytes = (1 << 20) + 70_000;
    });
    let node = node.limits(limits).operation(Function::new(MAKE, "1.0.0"), make);
    let service = node.start().await.unwrap();
    let address = listen(&service).await;
    (service, address)
}

/// The message that takes the limit `kind` to `size`, and its result if that is allowed.
fn probe(wire: Wire, kind: &str, size: usize) -> (String, Value) {
    let echo = |id: &str, value: &Value| wire.call(id, MAKE, json!({"echo": value})).to_string();
    let made = wire.call("r", MAKE, json!({"kind": kind, "size": size})).to_string();
    match kind {
        "request" => {
            let padding = json!("x".repeat(size - echo("r", &json!("")).len()));
            (echo("r", &padding), padding)
        }
        "nesting" => {
            // The envelope, the call and its arguments are three levels.
            let deep = "[".repeat(size - 3) + &"]".repeat(size - 3);
            let message = echo("r", &json!("@")).replace(r#""@""#, &deep);
            (message, serde_json::from_str(&deep).unwrap_or_default())
        }
        "id" => (echo(&"i".repeat(size), &json!(1)), json!(1)),
        "result" | "step output" => (made, string(size)),
        _ => (made, json!(size)),
    }
}

/// The outcome of an operation, on a connection of its own.
async fn run(wire: Wire, (service, address): &(Service, SocketAddr), message: String) -> Outcome {
    let mut link = wire.open(*address).await;
    let answer = link.ask(message).await?;
    let Some(task) = answer["taskId"].as_str() else { return Ok(answer) };
    soon(service.wait(&task.into())).await.unwrap();
    Ok(link.ask(wire.record(task)).await?["result"].take())
}

async fn a_value_at_its_limit_comes_through_whole_and_one_past_it_is_refused_by_name(db: Backend) {
    let node = start(db.node()).await;
    for (kind, limit, far) in [
        ("request", REQUEST, 8 << 20),
        ("nesting", 20, 40_000),
        ("id", 255, 90_000),
        ("result", 200_000, 2 << 20),
        ("step output", 30_000, 2 << 20),
        ("steps", 5, 1_000_000),
        ("partial", 2000, 2 << 20),
    ] {
        for wire in Wire::ALL {
            let (message, result) = probe(wire, kind, limit);
            let outcome = run(wire, &node, message).await;
            assert!(outcome == Ok(result), "{kind} over {wire:?}: {:?}", outcome.err());
            for size in [limit + 1, far] {
                let refusal = run(wire, &node, probe(wire, kind, size).0).await.err();
                let named = refusal.as_ref().is_some_and(|it| it.contains(&format!(" {limit}")));
                assert!(named, "{kind} of {size} over {wire:?}: {refusal:?}");
            }
        }
    }
}

async fn a_record_is_cut_to_its_limits_on_every_transport(db: Backend) {
    let (service, address) = start(db.node()).await;
    for size in [100, 1 << 20] {
        let arguments = json!({"kind": "everything", "size": size});
        let function = Function::<Value, Value>::new(MAKE, "1.0.0");
        let id = service.submit(function, &arguments).await.unwrap();
        soon(service.wait(&id)).await.unwrap();
        for wire in Wire::ALL.into_iter().filter(|wire| *wire != Wire::Sse) {
            let mut link = wire.open(address).await;
            let record = link.ask(wire.record(id.as_str())).await.unwrap();
            assert_eq!(record["message"], "m".repeat(100), "{wire:?}");
            assert_eq!(record["partial"]["a"], string(1994), "{wire:?}");
            let steps = record["steps"].as_array().unwrap().iter();
            let whole: Vec<_> = steps.map(|step| step["output"] == string(30_000)).collect();
            assert_eq!(whole, [true, true, false, false, false], "{wire:?}");
            if wire != Wire::Slop {
                let logs = "urn:rust:forrst:ext:operations:fn:logs";
                let page = link.ask(wire.call("r", logs, json!({"operation_id": id}))).await;
                let page = page.unwrap().to_string();
                let kept = ["2", "3", "4"].map(|line| page.contains(&line.repeat(4000)));
                assert_eq!(kept, [false, true, true], "{wire:?}");
            }
        }
    }
}

async fn a_full_queue_or_mailbox_is_refused_by_name_on_every_transport(db: Backend) {
    let (service, address) = start(db.node().workers(0)).await;
    let mut ids = Vec::new();
    for _ in 0..7 {
        let function = Function::<Value, Value>::new(MAKE, "1.0.0");
        ids.push(service.submit(function, &json!({})).await.unwrap());
    }
    for (wire, id) in Wire::ALL.into_iter().zip(ids) {
        let mut link = wire.open(address).await;
        let refusal = link.ask(wire.call("r", MAKE, json!({}))).await.unwrap_err();
        assert!(refusal.contains("limit of 7 unfinished"), "{wire:?}: {refusal}");
        if matches!(wire, Wire::Sse | Wire::Slop) {
            continue;
        }
        for (size, times, refusal) in [
            (3001, 1, Some("limit of 3000 bytes")),
            (90_000, 1, Some("limit of 3000 bytes")),
            (3000, 4, None),
            (2, 5, Some("limit of 4 unread")),
        ] {
            let message = json!({"operation_id": id, "type": "a", "body": string(size)});
            let send = wire.call("r", "urn:rust:forrst:ext:operations:fn:send", message);
            for _ in 0..times {
                match (link.ask(&send).await, refusal) {
                    (Ok(_), None) => {}
                    (Err(error), Some(words)) if error.contains(words) => {}
                    (outcome, _) => panic!("{size} over {wire:?}: {outcome:?}"),
                }
            }
        }
    }
}
