//! An operation's log and its mailbox, and `kill`.

use std::time::Duration;

use forrst_server::{
    Builder, Error, Function, Limits, LogLevel, Operation, OperationId, Policy, Service, Status,
};
use futures_util::future::join_all;
use serde_json::{Value, json};
use tokio::sync::watch;

use crate::support::{Backend, Reply, eventually, on_each_store, request, scripted::refusal, soon};

on_each_store!(
    a_log_is_paged_and_tailed_and_runs_on_across_attempts,
    a_log_keeps_its_newest_part_and_counts_what_it_dropped,
    messages_come_in_order_from_any_node_and_again_after_a_failed_attempt,
    a_saved_step_uses_its_messages_up_and_a_failed_one_puts_them_back,
    a_retried_operation_gets_the_messages_of_the_first,
    a_mailbox_refuses_what_is_too_much_too_large_or_too_late,
    messages_sent_at_once_are_numbered_without_gaps_and_fill_each_mailbox_exactly,
    kill_ends_the_grace_period_on_any_node_and_the_last_words_are_logged,
    deleting_an_operation_removes_its_log_and_its_messages,
);

const JOB: Function<(), Value> = Function::new("test.job", "1.0.0");

async fn node<Fut>(
    builder: Builder,
    handler: impl Fn(Operation) -> Fut + Send + Sync + 'static,
) -> Service
where
    Fut: Future<Output = Result<Value, Error>> + Send + 'static,
{
    let policy = Policy::new().backoff(Duration::ZERO, Duration::ZERO);
    builder.operation_with(JOB, move |op, ()| handler(op), policy).start().await.unwrap()
}

async fn ask(service: &Service, name: &str, id: &OperationId, mut arguments: Value) -> Reply {
    arguments["operation_id"] = id.as_str().into();
    request(&format!("urn:rust:forrst:ext:operations:fn:{name}"), arguments).send(service).await
}

async fn send(service: &Service, id: &OperationId, kind: &str) -> Reply {
    ask(service, "send", id, json!({"type": kind, "body": {"of": kind}})).await
}

async fn result(service: &Service, id: &OperationId) -> Value {
    let record = soon(service.wait(id)).await.unwrap();
    record.result.as_ref().unwrap_or_else(|| panic!("{record:?}")).parse().unwrap()
}

/// The types of the messages before one of type `stop`.
async fn collect(op: &Operation) -> Result<Vec<String>, Error> {
    let mut kinds = Vec::new();
    loop {
        match op.receive().await? {
            message if message.kind() == "stop" => return Ok(kinds),
            message => kinds.push(message.parse::<Value>()?["of"].as_str().unwrap().to_owned()),
        }
    }
}

async fn a_log_is_paged_and_tailed_and_runs_on_across_attempts(db: Backend) {
    const ODD: &str = "nul \0, quote ', escape \x1b";
    let service = node(db.node(), async |op| {
        op.log(LogLevel::Info, ODD);
        op.log_with(LogLevel::Warn, "attempt", json!({"number": op.attempt()}));
        if op.attempt() == 1 { Err("again".into()) } else { Ok(Value::Null) }
    })
    .await;
    let id = service.submit(JOB, &()).await.unwrap();
    result(&service, &id).await;
    let page = async |arguments| {
        let page = ask(&service, "logs", &id, arguments).await.result().clone();
        let numbers =
            page["entries"].as_array().unwrap().iter().map(|it| it["seq"].as_u64().unwrap());
        (
            numbers.collect::<Vec<_>>(),
            page["next"].as_u64().unwrap(),
            page["dropped"].as_u64().unwrap(),
        )
    };
    assert_eq!(page(json!({"limit": 3})).await, (vec![1, 2, 3], 3, 0));
    assert_eq!(page(json!({"after": 3})).await, (vec![4], 4, 0));
    assert_eq!(page(json!({"after": 4})).await, (vec![], 4, 0));
    assert_eq!(page(json!({"tail": 2})).await, (vec![3, 4], 4, 0));
    assert_eq!(page(json!({"tail": 0})).await, (vec![], 4, 0));
    assert_eq!(page(json!({"tail": 99, "after": u64::MAX})).await, (vec![], u64::MAX, 0));

    let all = ask(&service, "logs", &id, json!({})).await;
    let (first, last) = (&all.result()["entries"][0], &all.result()["entries"][3]);
    assert_eq!(
        (&first["text"], &first["source"], first.get("body")),
        (&json!(ODD), &json!("handler"), None)
    );
    assert_eq!((&last["level"], &last["body"]), (&json!("warn"), &json!({"number": 2})));
}

async fn a_log_keeps_its_newest_part_and_counts_what_it_dropped(db: Backend) {
    let mut limits = Limits::default();
    limits.log_bytes = 10_000;
    let service = node(db.node().limits(limits), async |op| {
        for line in 1..=5000 {
            op.log(LogLevel::Debug, format!("line {line}"));
            if line % 1000 == 0 {
                op.receive().await?;
            }
        }
        Ok(Value::Null)
    })
    .await;
    let id = service.submit(JOB, &()).await.unwrap();
    for thousand in 1..=5 {
        let last =
            async || ask(&service, "logs", &id, json!({"tail": 1})).await.result()["next"].clone();
        eventually(async || (last().await == thousand * 1000).then_some(())).await;
        send(&service, &id, "next").await.result();
    }
    let page = ask(&service, "logs", &id, json!({"limit": 1000})).await;
    let entries = page.result()["entries"].as_array().unwrap();
    assert_eq!(entries.last().unwrap()["text"], "line 5000");
    assert_eq!(page.result()["dropped"], 5000 - entries.len());
    assert!(
        (9_800..=10_000)
            .contains(&db.number("SELECT CAST(sum(length(entry)) AS bigint) FROM {logs}").await)
    );
}

async fn messages_come_in_order_from_any_node_and_again_after_a_failed_attempt(db: Backend) {
    let handler = async |op: Operation| {
        let kinds = collect(&op).await?;
        if op.attempt() == 1 { Err("again".into()) } else { Ok(json!(kinds)) }
    };
    let front = node(db.node().workers(0), handler).await;
    let id = front.submit(JOB, &()).await.unwrap();
    assert_eq!(send(&front, &id, "early").await.result()["seq"], 1);
    let _worker = node(db.node(), handler).await;
    let mut expected = vec!["early".to_owned()];
    for seq in 2..=40 {
        expected.push(format!("m{seq}"));
        assert_eq!(send(&front, &id, &format!("m{seq}")).await.result()["seq"], seq);
    }
    send(&front, &id, "stop").await.result();
    assert_eq!(result(&front, &id).await, json!(expected));
}

async fn a_saved_step_uses_its_messages_up_and_a_failed_one_puts_them_back(db: Backend) {
    let service = node(db.node(), async |op| {
        let next = || async { Ok(op.receive().await?.kind().to_owned()) };
        let outside = next().await?;
        let failing = || async { next().await.and(Err::<String, _>("no".into())) };
        assert!(op.step("first", failing).await.is_err());
        let saved = op.step("second", next).await?;
        let rest = collect(&op).await?;
        if op.attempt() == 1 { Err("again".into()) } else { Ok(json!([outside, saved, rest])) }
    })
    .await;
    let id = service.submit(JOB, &()).await.unwrap();
    for kind in ["a", "b", "c", "d", "stop"] {
        send(&service, &id, kind).await.result();
    }
    assert_eq!(result(&service, &id).await, json!(["a", "b", ["c", "d"]]));
}

async fn a_retried_operation_gets_the_messages_of_the_first(db: Backend) {
    let service = node(db.node(), async |op| Ok(json!(collect(&op).await?))).await;
    let first = service.submit(JOB, &()).await.unwrap();
    send(&service, &first, "a").await.result();
    service.cancel(&first).await.unwrap();
    let retried = ask(&service, "retry", &first, json!({})).await;
    let second = retried.result()["operation_id"].as_str().unwrap().into();
    assert_eq!(send(&service, &second, "b").await.result()["seq"], 2);
    send(&service, &second, "stop").await.result();
    assert_eq!(result(&service, &second).await, json!(["a", "b"]));
}

async fn a_mailbox_refuses_what_is_too_much_too_large_or_too_late(db: Backend) {
    let mut limits = Limits::default();
    (limits.unread_messages, limits.message_bytes) = (2, 100);
    let handler = async |op: Operation| Ok(json!(collect(&op).await?));
    let front = node(db.node().workers(0).limits(limits), handler).await;
    let id = front.submit(JOB, &()).await.unwrap();
    for (message, member) in
        [(json!({"type": "a", "body": "x".repeat(99)}), "body"), (json!({"type": "\0"}), "type")]
    {
        let refused = ask(&front, "send", &id, message).await;
        assert_eq!(
            refusal(&refused, "INVALID_ARGUMENTS")["source"]["pointer"],
            format!("/call/arguments/{member}")
        );
    }
    send(&front, &id, "a").await.result();
    send(&front, &id, "b").await.result();
    assert_eq!(refusal(&send(&front, &id, "c").await, "RATE_LIMITED")["details"]["limit"], 2);

    let _worker = node(db.node(), handler).await;
    eventually(async || send(&front, &id, "stop").await.0.get("errors").is_none().then_some(()))
        .await;
    assert_eq!(result(&front, &id).await, json!(["a", "b"]));
    assert_eq!(
        refusal(&send(&front, &id, "late").await, "CONFLICT")["details"]["status"],
        "completed"
    );
}

async fn messages_sent_at_once_are_numbered_without_gaps_and_fill_each_mailbox_exactly(
    db: Backend,
) {
    let mut limits = Limits::default();
    limits.unread_messages = 10;
    let front = node(db.node().workers(0).limits(limits), async |_| Ok(Value::Null)).await;
    let ids = [front.submit(JOB, &()).await.unwrap(), front.submit(JOB, &()).await.unwrap()];
    let replies = join_all((0..60).map(|it| send(&front, &ids[it % 2], "a"))).await;
    for first in [0, 1] {
        let (taken, refused): (Vec<_>, Vec<_>) =
            replies[first..].iter().step_by(2).partition(|it| it.0.get("errors").is_none());
        let mut numbers =
            Vec::from_iter(taken.iter().map(|it| it.result()["seq"].as_u64().unwrap()));
        numbers.sort();
        assert_eq!(numbers, Vec::from_iter(1..=10));
        assert!(refused.iter().all(|it| refusal(it, "RATE_LIMITED")["details"]["limit"] == 10));
    }
    assert_eq!(db.number("SELECT count(*) FROM {messages}").await, 20);
}

async fn kill_ends_the_grace_period_on_any_node_and_the_last_words_are_logged(db: Backend) {
    let handlers = watch::Sender::new(());
    let counted = handlers.clone();
    let stubborn = move |op: Operation| {
        let alive = counted.subscribe();
        async move {
            op.cancelled().await;
            op.log(LogLevel::Info, "not stopping");
            let _alive = alive;
            std::future::pending().await
        }
    };
    let worker = node(db.node().grace(Duration::from_secs(3600)), stubborn.clone()).await;
    let front = node(db.node().workers(0), stubborn).await;
    for (service, cancel_first) in [(&worker, true), (&front, true), (&front, false)] {
        let id = service.submit(JOB, &()).await.unwrap();
        eventually(async || (handlers.receiver_count() == 1).then_some(())).await;
        if cancel_first {
            service.cancel(&id).await.unwrap();
            eventually(async || {
                (ask(service, "logs", &id, json!({})).await.result()["next"] == 1).then_some(())
            })
            .await;
            assert_eq!(handlers.receiver_count(), 1);
        }
        assert_eq!(ask(service, "kill", &id, json!({})).await.result()["status"], "cancelled");
        soon(handlers.closed()).await;
        assert_eq!(service.status(&id).await.unwrap().status, Status::Cancelled);
    }
}

async fn deleting_an_operation_removes_its_log_and_its_messages(db: Backend) {
    let service = node(db.node(), async |op| {
        op.log(LogLevel::Info, op.receive().await?.kind());
        Ok(Value::Null)
    })
    .await;
    let id = service.submit(JOB, &()).await.unwrap();
    send(&service, &id, "a").await.result();
    result(&service, &id).await;
    let rows = "SELECT (SELECT count(*) FROM {logs}) + (SELECT count(*) FROM {messages})";
    assert_eq!(db.number(rows).await, 2);
    ask(&service, "delete", &id, json!({})).await.result();
    assert_eq!(db.number(rows).await, 0);
}
