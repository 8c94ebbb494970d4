//! A server that is killed or told to stop in the middle of an operation.

use forrst_client::{Client, Function, Handle, Record, Status};
use futures_util::TryStreamExt;
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::support::{self, Server, soon};

const WORK: Function<Value, Value> = Function::new(support::WORK, "1.0.0");

async fn record_when(handle: &Handle<Value>, is_so: impl Fn(&Record) -> bool) -> Record {
    loop {
        let record = soon(handle.status()).await.unwrap();
        if is_so(&record) {
            return record;
        }
        assert!(!record.status.is_final(), "{record:?}");
        tokio::time::sleep(std::time::Duration::from_millis(10)).await;
    }
}

#[tokio::test]
async fn a_waiting_client_gets_its_result_across_a_kill_and_the_key_replays_it() {
    let folder = TempDir::new().unwrap();
    let mut server = Server::start(&folder, &["--lease", "2s"]).await;
    let client = Client::new(server.url()).unwrap();
    let arguments = json!({"duration_ms": 4000, "steps": 10, "output": {"rows": 3}});
    let handle = client.start(WORK, &arguments).idempotency_key("k").await.unwrap();
    let follow = async {
        let records: Vec<Record> = handle.updates().try_collect().await.unwrap();
        assert_eq!(records.last().unwrap().status, Status::Completed);
    };
    let crash = async {
        record_when(&handle, |record| record.steps.len() > 1).await;
        server.process.kill().await.unwrap();
        Server::start(&folder, &["--listen", &server.address]).await
    };
    let (result, (), mut server) = soon(async { tokio::join!(handle.wait(), follow, crash) }).await;
    assert_eq!(result.unwrap(), arguments["output"]);
    let record = server.json(&["status", handle.id().as_str()]).await;
    let steps = &record["steps"];
    assert_eq!([&record["attempt"], &steps[0]["output"], &steps[9]["output"]], [2, 1, 2]);

    // With no worker, the result can only come from the store.
    server.process.kill().await.unwrap();
    let server = Server::start(&folder, &["--workers", "0"]).await;
    let client = Client::new(server.url()).unwrap();
    let again = soon(client.call(WORK, &arguments).idempotency_key("k")).await;
    assert_eq!(again.unwrap(), arguments["output"]);
    assert_eq!(server.json(&["status", handle.id().as_str()]).await, record);
    assert_eq!(server.text(&["list"]).await.lines().count(), 1);
}

#[cfg(unix)]
#[tokio::test]
async fn sigterm_lets_running_work_end_and_answers_who_waits_for_it() {
    let folder = TempDir::new().unwrap();
    let server = Server::start(&folder, &["--workers", "1"]).await;
    let client = Client::new(server.url()).unwrap();
    let arguments = json!({"duration_ms": 3000, "output": 7});
    let stop = async {
        while client.list().status(Status::Processing).try_next().await.unwrap().is_none() {}
        let queued = client.start(WORK, &json!({})).await.unwrap();
        server.terminate().await;
        queued
    };
    let (result, queued) = soon(async { tokio::join!(client.call(WORK, &arguments), stop) }).await;
    assert_eq!(result.unwrap(), 7);
    let server = Server::start(&folder, &["--workers", "0"]).await;
    assert_eq!(server.json(&["list", "--status", "pending"]).await["id"], queued.id().as_str());
}

#[cfg(unix)]
#[tokio::test]
async fn work_that_outlasts_the_drain_resumes_at_once_with_no_attempt_charged() {
    let folder = TempDir::new().unwrap();
    let server = Server::start(&folder, &["--drain", "50ms", "--lease", "1h"]).await;
    let client = Client::new(server.url()).unwrap();
    let handle = client.start(WORK, &json!({"duration_ms": 3000, "steps": 10})).await.unwrap();
    record_when(&handle, |record| record.steps.len() > 1).await;
    server.terminate().await;

    let id = handle.id().as_str();
    let idle = Server::start(&folder, &["--workers", "0"]).await;
    assert_eq!(idle.json(&["status", id]).await["status"], "processing");
    let server = Server::start(&folder, &[]).await;
    assert_eq!(server.text(&["wait", id]).await, "null");
    assert_eq!(server.json(&["status", id]).await["attempt"], 1);
}
