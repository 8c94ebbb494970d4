//! Sleeps, waits for messages, and steps with attempts of their own.

use forrst_server::{Caller, ErrorCode, LogLevel, StepPolicy, StopReason};
use serde_json::json;
use tokio::time::{Instant, sleep};

use super::*;
use crate::support::{Backend, jobs::manage, on_each_store, request, soon};

on_each_store!(
    a_wait_frees_its_worker_and_outlives_its_node_at_no_attempt,
    a_wait_takes_the_oldest_message_of_its_type_and_skips_one_that_does_not_fit,
    a_deadline_stays_through_a_restart_and_other_messages,
    a_waiting_operation_keeps_its_key_unless_its_policy_gives_it_up,
    a_retry_copies_steps_and_messages_but_no_wait_that_timed_out,
    a_loop_begins_again_under_its_id_past_the_limit_on_steps,
    a_send_and_a_retry_under_a_key_take_effect_once,
);

async fn approval(op: Op, _: Value) -> Result<Value, Error> {
    op.log(LogLevel::Info, "asking");
    op.step("ask", || async {
        op.state().note("ask");
        Ok(())
    })
    .await?;
    op.log(LogLevel::Info, "asked");
    let note = op.wait_for("answer", NOTE).await?;
    op.log(LogLevel::Info, "answered");
    op.sleep("rest", 20 * MS).await?;
    Ok(json!([note.body, note.sender.map(|it| json!([it.tenant(), it.id()])), op.attempt()]))
}

async fn a_wait_frees_its_worker_and_outlives_its_node_at_no_attempt(db: Backend) {
    let (seen, ann) = (Seen::default(), Caller::new("ann").with_tenant("acme"));
    let node = || {
        with_flow(db.node().workers(1), &seen, Policy::new().attempts(1).concurrency(1), approval)
    };
    let old = node().start().await.unwrap();
    let ids = [begin(&old.acting_as(ann.clone())).await, begin(&old).await];
    for id in &ids {
        let record = waiting_at(&old, id, "answer").await;
        assert_eq!(
            (reason(&record), steps(&record)),
            (Some(WaitReason::Message), "ask:completed answer:processing".into())
        );
    }
    assert_eq!(db.number("SELECT count(*) FROM {ops} WHERE token <> 0").await, 0);
    old.shutdown().await;
    old.send(&ids[0], NOTE, &7).caller(ann).await.unwrap();

    let new = node().start().await.unwrap();
    assert_eq!(result(&new, &ids[0]).await, json!([7, ["acme", "ann"], 1]));
    assert_eq!(
        (seen.count("ask"), log(&new, &ids[0]).await.join(" ")),
        (2, "asking asked answered".into())
    );
    let rest = new.status(&ids[0]).await.unwrap().steps.remove(2);
    assert!(
        rest.completed_at.unwrap().saturating_duration_since(rest.started_at.unwrap()) >= 19 * MS
    );

    new.cancel(&ids[1]).await.unwrap();
    let cancelled = new.status(&ids[1]).await.unwrap();
    assert_eq!(
        (steps(&cancelled), cancelled.waiting),
        ("ask:completed answer:cancelled".into(), None)
    );
}

async fn a_wait_takes_the_oldest_message_of_its_type_and_skips_one_that_does_not_fit(db: Backend) {
    async fn flow(op: Op, _: Value) -> Result<Value, Error> {
        let (a, b) = tokio::try_join!(
            op.wait_for("a", NOTE).into_future(),
            op.wait_for("b", NOTE).into_future()
        )?;
        let other = op.wait_for("c", OTHER).timeout(Duration::ZERO).await?.map(|it| it.body);
        let none = op.wait_for("d", NOTE).timeout(Duration::ZERO).await?.map(|it| it.body);
        Ok(json!([a.body.min(b.body), a.body.max(b.body), other, none]))
    }
    let front = serve(db.node().workers(0), &Seen::default(), flow).await;
    let id = begin(&front).await;
    front.send(&id, OTHER, &9).await.unwrap();
    front.send(&id, MessageType::new("note"), &"seven").await.unwrap();
    front.send(&id, NOTE, &1).await.unwrap();
    let service = serve(db.node(), &Seen::default(), flow).await;
    record_that(&service, &id, |it| it.waiting.is_some()).await;
    front.send(&id, NOTE, &2).await.unwrap();
    assert_eq!(result(&service, &id).await, json!([1, 2, 9, null]));
    let entries = log(&service, &id).await;
    assert!(
        matches!(&entries[..], [only] if only.contains("skips message 2") && only.contains("expected u32")),
        "{entries:?}"
    );
    assert_eq!(db.number("SELECT count(*) FROM {messages}").await, 0);
}

async fn a_deadline_stays_through_a_restart_and_other_messages(db: Backend) {
    async fn flow(op: Op, _: Value) -> Result<Value, Error> {
        op.state().note("run");
        Ok(json!(op.wait_for("answer", NOTE).timeout(DAY).await?.map(|it| it.body)))
    }
    let seen = Seen::default();
    let old = serve(db.node(), &seen, flow).await;
    let id = begin(&old).await;
    let before = waiting_at(&old, &id, "answer").await.waiting;
    old.shutdown().await;
    // As if something had woken it by mistake.
    db.commit("UPDATE {ops} SET phase = 'ready', due_at = NULL").await;
    let new = serve(db.node(), &seen, flow).await;
    assert_eq!(waiting_at(&new, &id, "answer").await.waiting, before);
    new.send(&id, OTHER, &1).await.unwrap();
    assert_eq!((new.status(&id).await.unwrap().waiting, seen.count("run")), (before, 2));

    // A message that came after the deadline is too late, even if no node has seen the deadline pass.
    new.shutdown().await;
    db.commit("UPDATE {steps} SET until_at = started_at - 1").await;
    new.send(&id, NOTE, &1).await.unwrap();
    assert_eq!(result(&serve(db.node(), &seen, flow).await, &id).await, Value::Null);
}

async fn a_waiting_operation_keeps_its_key_unless_its_policy_gives_it_up(db: Backend) {
    for keeps in [true, false] {
        let policy = Policy::new()
            .concurrency_per_key(1, |it: &Value| it["key"].to_string())
            .keep_key_while_waiting(keeps);
        let service =
            with_flow(db.node(), &Seen::default(), policy, approval).start().await.unwrap();
        let mut ids = Vec::new();
        for key in ["a", "a", "a", "b"] {
            ids.push(service.submit(FLOW, &json!({"key": key})).await.unwrap());
        }
        waiting_at(&service, &ids[0], "answer").await;
        waiting_at(&service, &ids[3], "answer").await;
        if keeps {
            assert_eq!(service.status(&ids[1]).await.unwrap().status, Status::Pending);
            service.send(&ids[0], NOTE, &1).await.unwrap();
            waiting_at(&service, &ids[1], "answer").await;
            assert_eq!(service.status(&ids[0]).await.unwrap().status, Status::Completed);
            assert_eq!(service.status(&ids[2]).await.unwrap().status, Status::Pending);
            service.cancel(&ids[1]).await.unwrap();
        }
        waiting_at(&service, &ids[2], "answer").await;
        for id in &ids[2..] {
            service.cancel(id).await.unwrap();
        }
        service.shutdown().await;
    }
}

async fn a_retry_copies_steps_and_messages_but_no_wait_that_timed_out(db: Backend) {
    async fn flow(op: Op, _: Value) -> Result<Value, Error> {
        op.step("work", || async {
            op.state().note("work");
            Ok(())
        })
        .await?;
        let first = op.wait_for("first", NOTE).await?.body;
        let patience = if op.state().count("timed out") == 0 { MS } else { DAY };
        let Some(second) = op.wait_for("second", NOTE).timeout(patience).await? else {
            op.state().note("timed out");
            return Err(Error::new("LATE", "late"));
        };
        Ok(json!([first, second.body]))
    }
    let seen = Seen::default();
    let service = serve(db.node(), &seen, flow).await;
    let id = service.submit(FLOW, &Value::Null).label("order", "1").await.unwrap();
    service.send(&id, NOTE, &1).await.unwrap();
    assert_eq!(failure(&service, &id).await, "late");

    let retry = service.retry(&id).await.unwrap().operation_id;
    let record = waiting_at(&service, &retry, "second").await;
    assert_eq!((record.retry_of.as_ref(), &*record.labels["order"]), (Some(&id), "1"));
    assert_eq!(service.status(&id).await.unwrap().retried_as.as_ref(), Some(&retry));
    service.send(&retry, NOTE, &2).await.unwrap();
    assert_eq!((result(&service, &retry).await, seen.count("work")), (json!([1, 2]), 1));

    waiting_at(&service, &service.retry_fresh(&id).await.unwrap().operation_id, "first").await;
    assert_eq!(seen.count("work"), 2);
}

async fn a_loop_begins_again_under_its_id_past_the_limit_on_steps(db: Backend) {
    async fn flow(op: Op, sum: Value) -> Result<Value, Error> {
        op.log(LogLevel::Info, sum.to_string());
        op.undo("undo", FLOW, &json!({"undone": true})).await?;
        let (note, so_far) =
            (op.wait_for("next", NOTE).await?.body, sum["sum"].as_u64().unwrap_or(0));
        match note {
            0 => Ok(json!([so_far, op.attempt()])),
            _ => op.restart(&json!({"sum": so_far + u64::from(note)})).await,
        }
    }
    let mut limits = forrst_server::Limits::default();
    limits.steps = 2;
    let service = serve(db.node().limits(limits), &Seen::default(), flow).await;
    let start = || service.submit(FLOW, &Value::Null).idempotency_key("loop");
    let id = start().await.unwrap();
    for note in [1, 2, 3, 4, 0] {
        service.send(&id, NOTE, &note).await.unwrap();
    }
    assert_eq!(result(&service, &id).await, json!([10, 1]));
    assert_eq!(steps(&service.status(&id).await.unwrap()), "undo:completed next:completed");
    assert_eq!((log(&service, &id).await.len(), start().await.unwrap()), (5, id));
    eventually(async || (db.number("SELECT count(*) FROM {ops}").await == 1).then_some(())).await;
    assert_eq!(db.number("SELECT count(*) FROM {steps}").await, 3);
}

async fn a_send_and_a_retry_under_a_key_take_effect_once(db: Backend) {
    let service = serve(db.node().workers(0), &Seen::default(), approval).await;
    let capabilities = request("urn:cline:forrst:fn:capabilities", json!({})).send(&service).await;
    assert!(capabilities.result()["extensions"].to_string().contains("atomic_keys"));
    let id = begin(&service).await;
    for _ in 0..2 {
        assert_eq!(service.send(&id, NOTE, &1).idempotency_key("once").await.unwrap().seq, 1);
    }
    service.cancel(&id).await.unwrap();
    let retry = || service.retry(&id).idempotency_key("once");
    assert_eq!(soon(retry()).await.unwrap().operation_id, retry().await.unwrap().operation_id);
    assert_eq!(db.number("SELECT count(*) FROM {ops}").await, 2);
    let same_write = "SELECT count(*) FROM {call_keys} WHERE finished_at IN
        (SELECT sent_at FROM {messages} UNION ALL SELECT ready_at FROM {ops})";
    assert_eq!(db.number(same_write).await, 2);
    assert_ne!(
        manage(&service, "retry", &id).await.result()["operation_id"],
        json!(retry().await.unwrap().operation_id)
    );
}

#[tokio::test(start_paused = true)]
async fn a_wait_does_not_count_toward_the_timeout_and_drops_the_handler_without_an_error() {
    struct Guard(Op);
    impl Drop for Guard {
        fn drop(&mut self) {
            self.0.state().note(format!("{:?}", self.0.stop_reason()));
        }
    }
    async fn flow(op: Op, _: Value) -> Result<Value, Error> {
        let _guard = Guard(op.clone());
        Ok(json!(op.sleep("long", 365 * DAY).await.is_ok()))
    }
    let (began, (trial, seen)) =
        (Instant::now(), trial(Policy::new().timeout(SECOND).attempts(1), flow).await);
    assert_eq!(
        (trial.outcome().await.unwrap(), began.elapsed().as_secs()),
        (json!(true), 365 * 86_400)
    );
    assert_eq!(seen.all(), ["Some(Suspended)", "None"]);
}

#[tokio::test(start_paused = true)]
async fn a_handler_learns_why_it_is_stopped() {
    async fn flow(op: Op, _: Value) -> Result<Value, Error> {
        op.cancelled().await;
        op.state().note(format!("{:?}", op.stop_reason().unwrap()));
        Ok(Value::Null)
    }
    let (trial, seen) = trial(Policy::new().timeout(10 * SECOND), flow).await;
    trial.skip(12 * SECOND).await.unwrap();
    trial.interrupt();
    trial.skip(SECOND).await.unwrap();
    trial.cancel().await.unwrap();
    trial.skip(SECOND).await.unwrap();
    assert_eq!(
        seen.all(),
        [StopReason::Timeout, StopReason::Shutdown, StopReason::Cancelled]
            .map(|it| format!("{it:?}"))
    );
}

#[tokio::test(start_paused = true)]
async fn a_handler_is_never_dropped_while_a_sibling_step_runs_or_it_receives() {
    async fn flow(op: Op, _: Value) -> Result<Value, Error> {
        op.state().note("run");
        let slow = op.step("slow", || async {
            sleep(60 * SECOND).await;
            Ok(())
        });
        let mail = op.step("mail", || async { op.receive().await?.parse::<u32>() });
        let ((), (), mail) = tokio::try_join!(op.sleep("day", DAY), slow, mail)?;
        Ok(json!(mail))
    }
    let (trial, seen) = trial(Policy::new(), flow).await;
    trial.skip(120 * SECOND).await.unwrap();
    assert_eq!(trial.status().await.unwrap().waiting, None);
    trial.send(NOTE, &3).await.unwrap();
    assert_eq!(
        steps(&trial.until(|it| it.waiting.is_some()).await.unwrap()).matches("completed").count(),
        2
    );
    assert_eq!((trial.outcome().await.unwrap(), seen.count("run")), (json!(3), 2));
}

#[tokio::test(start_paused = true)]
async fn a_wait_that_cannot_work_says_why() {
    async fn flow(op: Op, _: Value) -> Result<Value, Error> {
        let said = |result: Result<(), Error>| result.unwrap_err().object().message.clone();
        let inside = said(op.step("outer", || op.sleep("inner", DAY)).await);
        op.step("same", || async { Ok(()) }).await?;
        let no_type = said(op.wait_for("typed", MessageType::<()>::new("")).await.map(drop));
        Ok(json!([inside, said(op.sleep("same", DAY).await), no_type]))
    }
    let said = trial(Policy::new(), flow).await.0.outcome().await.unwrap().to_string();
    assert!(
        ["cannot wait inside the step", "is used twice", "needs a type of message"]
            .iter()
            .all(|it| said.contains(it)),
        "{said}"
    );
    let said = trial(Policy::new().at_most_once(true), flow).await.0.outcome().await.unwrap();
    assert_eq!(said.to_string().matches("runs at most once could not be woken").count(), 3);

    async fn changed(op: Op, _: Value) -> Result<Value, Error> {
        op.state().note("run");
        match op.state().count("run") {
            1 => op.sleep("pause", DAY).await.map(|()| Value::Null),
            _ => op.step("pause", || async { Ok(Value::Null) }).await,
        }
    }
    let error = trial(Policy::new(), changed).await.0.outcome().await.unwrap_err();
    assert!(error.message.contains("was saved as a sleep, and is now a step with work"), "{error}");
}

#[tokio::test(start_paused = true)]
async fn a_step_has_its_own_attempts_timeout_and_progress_and_its_backoff_is_a_wait() {
    async fn flow(op: Op, _: Value) -> Result<Value, Error> {
        let policy = StepPolicy::new().attempts(3).backoff(DAY, DAY).timeout(10 * SECOND);
        let flaky = || async {
            op.state().note("try");
            op.step_progress(0.25, "connecting");
            match op.state().count("try") {
                1 => std::future::pending().await,
                2 => Err(Error::new(ErrorCode::Unavailable, "down")),
                tries => Ok(tries),
            }
        };
        let tries = op.step_with("flaky", policy, flaky).await?;
        let broken = || async {
            op.state().note("broken");
            Err::<(), _>(Error::new(ErrorCode::Unavailable, "still down"))
        };
        let error = op.step_with("broken", policy.attempts(2), broken).await.unwrap_err();
        op.sleep("replay", DAY).await?;
        Ok(json!([tries, error.object().message, error.is_retryable(), op.attempt()]))
    }
    let (trial, seen) = trial(Policy::new().attempts(1), flow).await;
    let running = trial
        .until(|it| it.steps.iter().any(|it| it.progress.is_some()))
        .await
        .unwrap()
        .steps
        .remove(0);
    assert_eq!((running.progress, running.message.as_deref()), (Some(0.25), Some("connecting")));
    let backing_off = trial.until(|it| it.waiting.is_some()).await.unwrap();
    assert_eq!(
        (reason(&backing_off), steps(&backing_off)),
        (Some(WaitReason::Retry), "flaky:processing".into())
    );
    assert_eq!(backing_off.steps[0].progress, None);

    assert_eq!(trial.outcome().await.unwrap(), json!([3, "still down", false, 1]));
    let record = trial.status().await.unwrap();
    assert_eq!(steps(&record), "flaky:completed broken:failed replay:completed");
    assert_eq!(
        ([record.steps[0].attempt, record.steps[1].attempt], seen.count("broken")),
        ([Some(3), Some(2)], 2)
    );
    assert!(log(trial.service(), trial.id()).await[0].contains("longer than its timeout"));
}

#[tokio::test]
async fn time_cannot_be_skipped_on_a_clock_that_runs() {
    assert!(
        trial(Policy::new(), approval)
            .await
            .0
            .skip(DAY)
            .await
            .unwrap_err()
            .message
            .contains("start_paused")
    );
}
