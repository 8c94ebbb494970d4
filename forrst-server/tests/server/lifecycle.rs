//! An operation from its acceptance to its end.

use forrst_server::{Error, Function, Operation, Status};
use serde_json::json;
use tokio::sync::watch;

use crate::support::{Backend, Reply, eventually, on_each_store, request, soon};

on_each_store!(an_accepted_operation_waits_for_a_worker_then_runs_to_its_result);

const GATED: Function<(), u32> = Function::new("test.gated", "1.0.0");

async fn gated(op: Operation<watch::Receiver<bool>>, _: ()) -> Result<u32, Error> {
    let half = op.step("half", || async { Ok(21) }).await?;
    op.progress(0.5, "Half way");
    op.state().clone().wait_for(|open| *open).await?;
    Ok(half * 2)
}

async fn an_accepted_operation_waits_for_a_worker_then_runs_to_its_result(db: Backend) {
    let (open, gate) = watch::channel(false);
    let node =
        |workers| db.node().workers(workers).state(gate.clone()).operation(GATED, gated).start();
    let front = node(0).await.unwrap();
    let accepted: Reply = request("test.gated", json!({})).preferring_async().send(&front).await;
    let id = accepted.operation_id();
    assert_eq!(db.number("SELECT count(*) FROM {ops}").await, 1);
    let pending = front.status(&id).await.unwrap();
    assert_eq!((pending.status, pending.queue_position), (Status::Pending, Some(1)));

    let _worker = node(1).await.unwrap();
    let running =
        eventually(async || front.status(&id).await.ok().filter(|it| it.progress.is_some())).await;
    assert_eq!(
        (running.status, running.message.as_deref()),
        (Status::Processing, Some("Half way"))
    );
    assert_eq!(running.steps[0].status, Status::Completed);

    open.send_replace(true);
    assert_eq!(soon(front.wait(&id)).await.unwrap().result.unwrap().as_str(), "42");
    let page = request("urn:cline:forrst:ext:async:fn:list", json!({})).send(&front).await;
    assert_eq!(page.result()["operations"][0]["id"], id.as_str());
}
