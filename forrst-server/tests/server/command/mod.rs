//! Programs as operations, with real processes.

mod arguments;
mod folders;
mod mistakes;
#[cfg(target_os = "linux")]
mod processes;
mod protocol;

use forrst_server::{Builder, Command, OperationId, Service};
use serde_json::{Value, json};

use crate::support::{Draft, Reply, eventually, request, soon};

const JOB: &str = "test.job";

fn script(text: &str) -> Command {
    Command::new(JOB, ["sh", "-c", &text.replace('{', "{{").replace('}', "}}")])
}

async fn node(builder: Builder, command: Command) -> Service {
    builder.command(command).start().await.unwrap()
}

fn job(arguments: Value) -> Draft {
    request(JOB, arguments).preferring_async()
}

async fn submit(service: &Service) -> OperationId {
    job(json!({})).send(service).await.operation_id()
}

fn about(name: &str, id: &OperationId, mut arguments: Value) -> Draft {
    arguments["operation_id"] = id.as_str().into();
    request(&format!("urn:rust:forrst:ext:operations:fn:{name}"), arguments)
}

async fn ask(service: &Service, name: &str, id: &OperationId) -> Reply {
    about(name, id, json!({})).send(service).await
}

/// The final record.
async fn end(service: &Service, id: &OperationId) -> Value {
    serde_json::to_value(soon(service.wait(id)).await.unwrap()).unwrap()
}

/// The texts that `source` has logged.
async fn logged(service: &Service, id: &OperationId, source: &str) -> Vec<String> {
    let page = ask(service, "logs", id).await;
    let entries = page.result()["entries"].as_array().unwrap().iter();
    let entries = entries.filter(|entry| entry["source"] == source);
    entries.map(|entry| entry["text"].as_str().unwrap().to_owned()).collect()
}

/// Waits for that line of standard output, counted from 0.
async fn line(service: &Service, id: &OperationId, index: usize) -> String {
    eventually(async || logged(service, id, "stdout").await.into_iter().nth(index)).await
}
