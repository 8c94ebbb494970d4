//! Much waiting, and wide fan-outs, on one worker.

use futures_util::{StreamExt, stream};
use serde_json::json;

use super::*;
use crate::support::{Backend, on_each_store};

on_each_store!(
    ten_thousand_wait_while_other_work_runs,
    a_fan_out_of_ten_thousand_finishes_in_order_and_in_bounded_transactions
);

const MANY: usize = 10_000;

/// Each of these is tens of thousands of commits in a row, which a slow disk takes minutes for.
const PATIENCE: Duration = Duration::from_secs(900);

async fn flow(op: Op, arguments: Value) -> Result<Value, Error> {
    match (arguments["item"].as_u64(), arguments["do"].as_str()) {
        (Some(item), _) => Ok(json!(format!("{item:0200}"))),
        (_, Some("wait")) => {
            Ok(json!(op.wait_for("note", NOTE).timeout(DAY).await?.map(|it| it.body)))
        }
        (_, Some("map")) => {
            op.state().note("run");
            let ends = op.map("items", FLOW, (0..MANY).map(|item| json!({"item": item}))).await?;
            Ok(ends.into_iter().collect::<Result<_, _>>()?)
        }
        _ => Ok(Value::Null),
    }
}

async fn ten_thousand_wait_while_other_work_runs(db: Backend) {
    let service = serve(db.node().workers(1), &Seen::default(), flow).await;
    let submits =
        stream::iter(0..MANY).map(|_| service.submit(FLOW, &json!({"do": "wait"})).into_future());
    let ids: Vec<OperationId> = submits.buffered(200).map(Result::unwrap).collect().await;
    let other = service.call(FLOW, &json!({"item": 1})).into_future();
    tokio::time::timeout(PATIENCE, other).await.unwrap().unwrap();
    let waiting = "SELECT count(*) FROM {ops} WHERE phase = 'waiting' AND token = 0";
    eventually(async || (db.number(waiting).await == MANY as i64).then_some(())).await;
    service.send(&ids[MANY / 2], NOTE, &7).await.unwrap();
    assert_eq!(result(&service, &ids[MANY / 2]).await, json!(7));
}

async fn a_fan_out_of_ten_thousand_finishes_in_order_and_in_bounded_transactions(db: Backend) {
    let (seen, mut limits) = (Seen::default(), forrst_server::Limits::default());
    limits.unfinished_per_caller = 1;
    let service = serve(db.node().workers(1).limits(limits), &seen, flow).await;
    db.audit().await;
    let fan_out = service.call(FLOW, &json!({"do": "map"})).into_future();
    let results = tokio::time::timeout(PATIENCE, fan_out).await.unwrap().unwrap();
    assert!(results == Value::from_iter((0..MANY).map(|item| format!("{item:0200}"))));
    assert_eq!(seen.count("run"), 2);
    db.assert_bounded().await;
}
