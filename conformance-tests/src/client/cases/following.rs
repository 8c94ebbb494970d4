//! Following an operation.

use forrst_core::extension::{CANCEL, STATUS};
use serde_json::{Value, json};

use crate::{
    case::Check,
    client::{
        script::{OPERATION, Reply, Script},
        trial::{Trial, cases},
    },
    extension::seconds,
};

cases! {
    "following/acceptance": ["CLIENT-010", "CLIENT-012"] => acceptance,
    "following/direct-answer": ["CLIENT-011"] => direct_answer,
    "following/hints": ["CLIENT-013"] => hints,
    "following/no-hints": ["CLIENT-014"] => no_hints,
    "following/output": ["CLIENT-015"] => output,
    "following/php": ["CLIENT-010", "CLIENT-016"] => php,
    "following/failure": ["CLIENT-017"] => failure,
    "following/cancellation": ["CLIENT-018"] => cancellation,
    "following/timeout": ["CLIENT-019"] => timeout,
    "following/lost-operation": ["CLIENT-020"] => lost_operation,
    "following/outage": ["CLIENT-020", "CLIENT-021"] => outage,
    "following/resume": ["CLIENT-022"] => resume,
}

fn millis(count: u32) -> Value {
    json!({"value": count, "unit": "millisecond"})
}

async fn acceptance(trial: &Trial) -> Check {
    let poll = json!({"function": "jobs.status", "version": "2.0.0", "arguments": {"job": 41, "shard": "b"}});
    let script = Script::new(
        [Reply::acceptance(json!({"poll": poll}))],
        [Reply::processing(), Reply::completed()],
    );
    let played = trial.play("call", json!({}), script).await?;
    played.require_result("CLIENT-010", json!(7))?;
    let is_unchanged = played.requests.iter().skip(1).all(|it| it.json["call"] == poll);
    played.require("CLIENT-012", is_unchanged, format!("{poll} as the call of each poll"))
}

async fn direct_answer(trial: &Trial) -> Check {
    for result in [json!(7), Value::Null] {
        let played =
            trial.play("call", json!({}), Script::new([Reply::result(result.clone())], [])).await?;
        played.require_result("CLIENT-011", result)?;
    }
    Ok(())
}

async fn hints(trial: &Trial) -> Check {
    let polls =
        [Reply::record("processing", json!({"retry_after": millis(1700)})), Reply::completed()];
    let script = Script::new([Reply::acceptance(json!({"retry_after": seconds(1)}))], polls);
    let played = trial.play("call", json!({}), script).await?;
    played.require_pause("CLIENT-013", 0, 1000)?;
    played.require_pause("CLIENT-013", 1, 1700)
}

async fn no_hints(trial: &Trial) -> Check {
    let zero = Reply::record("processing", json!({"retry_after": millis(0)}));
    let polls = [vec![Reply::processing(); 2], vec![zero; 6], vec![Reply::completed()]].concat();
    let played = trial.play("call", json!({}), Script::accepting(polls)).await?;
    (1..9).try_for_each(|place| played.require_pause("CLIENT-014", place, 25))
}

async fn output(trial: &Trial) -> Check {
    for (members, result) in
        [(json!({"output": 7}), json!(7)), (json!({"result": false}), json!(false))]
    {
        let played = trial
            .play("call", json!({}), Script::accepting([Reply::record("completed", members)]))
            .await?;
        played.require_result("CLIENT-015", result)?;
    }
    Ok(())
}

async fn php(trial: &Trial) -> Check {
    let poll = json!({"function": STATUS.name(), "version": "1", "arguments": {"operation_id": OPERATION}});
    let data = json!({"operation_id": OPERATION, "status": "pending", "poll": poll});
    let accepted = Reply::result(Value::Null).with("urn:cline:forrst:ext:async", data);
    let record = |status| {
        Reply::result(json!({"id": OPERATION, "status": status, "version": "1", "metadata": []}))
    };
    let played = trial
        .play(
            "call",
            json!({}),
            Script::new([accepted], [record("processing"), record("completed")]),
        )
        .await?;
    played.require("CLIENT-010", played.requests.len() > 1, "a poll")?;
    played.require_result("CLIENT-016", Value::Null)
}

async fn failure(trial: &Trial) -> Check {
    // Its code is retryable, and the operation is over all the same.
    let errors = json!([{"code": "UNAVAILABLE", "message": "the archive is down"}]);
    let as_error = Reply::error(
        500,
        "ASYNC_OPERATION_FAILED",
        json!({"operation_id": OPERATION, "reason": "down"}),
    );
    for (reply, code) in
        [(Reply::record("failed", json!({"errors": errors})), "UNAVAILABLE"), (as_error, "*")]
    {
        let played = trial.play("call", json!({}), Script::accepting([reply])).await?;
        played.require_error(
            "CLIENT-017",
            json!({"kind": "failed", "operation_id": OPERATION, "code": code}),
        )?;
        played.require("CLIENT-017", played.submits().len() == 1, "one submit")?;
    }
    Ok(())
}

async fn cancellation(trial: &Trial) -> Check {
    let played = trial
        .play("call", json!({}), Script::accepting([Reply::record("cancelled", json!({}))]))
        .await?;
    played.require_error("CLIENT-018", json!({"kind": "cancelled", "operation_id": OPERATION}))
}

async fn timeout(trial: &Trial) -> Check {
    let played = trial
        .play("start", json!({"timeout_ms": 700}), Script::accepting([Reply::processing()]))
        .await?;
    played.require_error("CLIENT-019", json!({"kind": "timeout", "operation_id": OPERATION}))?;
    played.require(
        "CLIENT-019",
        played.requests.iter().all(|it| it.function() != CANCEL.name()),
        "no cancel",
    )
}

async fn lost_operation(trial: &Trial) -> Check {
    let unknown = Reply::error(404, "ASYNC_OPERATION_NOT_FOUND", json!({}));
    let played =
        trial.play("call", json!({}), Script::accepting([unknown, Reply::completed()])).await?;
    played.require("CLIENT-020", played.submits().len() == 1, "one submit")?;
    played.require_error("CLIENT-020", json!({"kind": "server", "operation_id": OPERATION}))
}

async fn outage(trial: &Trial) -> Check {
    let busy = Reply::error(503, "UNAVAILABLE", json!({}));
    let polls = [Reply::LOST, Reply::page(502, "<h1>Bad gateway</h1>"), busy, Reply::completed()];
    let played = trial.play("call", json!({}), Script::accepting(polls)).await?;
    played.require("CLIENT-020", played.submits().len() == 1, "one submit")?;
    played.require_result("CLIENT-021", json!(7))
}

async fn resume(trial: &Trial) -> Check {
    let played = trial
        .play("resume", json!({}), Script::accepting([Reply::processing(), Reply::completed()]))
        .await?;
    played.require_result("CLIENT-022", json!(7))?;
    let is_poll = |call: &Value| {
        call["function"] == STATUS.name() && call["arguments"]["operation_id"] == OPERATION
    };
    played.require(
        "CLIENT-022",
        played.requests.iter().all(|it| is_poll(&it.json["call"])),
        "only calls of status",
    )
}
