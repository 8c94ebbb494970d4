//! Races, whose winner is saved.

use forrst_server::Winner;
use serde_json::json;
use tokio::time::{Instant, sleep};

use super::*;
use crate::support::{
    Backend,
    jobs::{JOB, Runs, job},
    on_each_store,
};

on_each_store!(
    a_wait_that_has_lost_takes_no_later_message,
    of_two_timers_that_are_due_together_the_earlier_wins_in_one_wake,
    a_child_in_a_losing_branch_is_cancelled_and_one_outside_is_not,
);

async fn a_wait_that_has_lost_takes_no_later_message(db: Backend) {
    async fn flow(op: Op, _: Value) -> Result<Value, Error> {
        let first = op.race("race", op.wait_for("early", NOTE), op.sleep("short", 30 * MS)).await?;
        Ok(json!([first == Winner::Second(()), op.wait_for("late", NOTE).await?.body]))
    }
    let old = serve(db.node(), &Seen::default(), flow).await;
    let id = begin(&old).await;
    waiting_at(&old, &id, "late").await;
    old.shutdown().await;
    let new = serve(db.node(), &Seen::default(), flow).await;
    new.send(&id, NOTE, &5).await.unwrap();
    assert_eq!(result(&new, &id).await, json!([true, 5]));
    assert_eq!(
        steps(&new.status(&id).await.unwrap()),
        "race:completed early:cancelled short:completed late:completed"
    );
}

async fn of_two_timers_that_are_due_together_the_earlier_wins_in_one_wake(db: Backend) {
    async fn flow(op: Op, _: Value) -> Result<Value, Error> {
        op.state().note("run");
        let timers = [3, 1, 2].map(|days| op.sleep(format!("day-{days}"), days * DAY));
        Ok(json!(op.race_all("race", timers).await?.0))
    }
    let seen = Seen::default();
    let old = serve(db.node(), &seen, flow).await;
    let id = begin(&old).await;
    waiting_at(&old, &id, "day-1").await;
    old.shutdown().await;
    db.commit("UPDATE {steps} SET until_at = until_at - 400000000; UPDATE {ops} SET due_at = due_at - 400000000").await;
    assert_eq!(
        (result(&serve(db.node(), &seen, flow).await, &id).await, seen.count("run")),
        (json!(1), 2)
    );
}

async fn a_child_in_a_losing_branch_is_cancelled_and_one_outside_is_not(db: Backend) {
    async fn flow(op: Op, _: Value) -> Result<Value, Error> {
        let outside = op.start("outside", JOB, &job("outside")).await?;
        let both =
            async { Ok((op.call("inside", JOB, &job("inside")).await?, outside.join().await?)) };
        op.race("race", both, op.wait_for("enough", NOTE)).await?;
        Ok(outside.join().await??)
    }
    let mut runs = Runs::new();
    let service = serve(runs.register(db.node(), JOB, Policy::new()), &Seen::default(), flow).await;
    let id = begin(&service).await;
    let [outside, inside] = runs.both(["outside", "inside"]).await;
    service.send(&id, NOTE, &0).await.unwrap();
    crate::support::soon(inside.op.cancelled()).await;
    assert!(!outside.op.is_cancelled());
    outside.complete();
    assert_eq!(result(&service, &id).await, json!("outside"));
}

#[tokio::test(start_paused = true)]
async fn a_sleep_or_a_message_wins_against_a_running_step_at_once() {
    async fn flow(op: Op, _: Value) -> Result<Value, Error> {
        let slow = |name| {
            op.step(name, || async {
                sleep(5 * SECOND).await;
                Ok(())
            })
        };
        let first = op.race("timer", slow("a"), op.sleep("short", 200 * MS)).await?;
        let second = op.race("message", slow("b"), op.wait_for("note", NOTE)).await?;
        let third = op.race("step", slow("c"), op.sleep("long", DAY)).await?;
        Ok(json!([
            first == Winner::Second(()),
            matches!(second, Winner::Second(_)),
            third == Winner::First(())
        ]))
    }
    let (began, (trial, _)) = (Instant::now(), trial(Policy::new(), flow).await);
    let reached = async |step: &str| {
        trial.until(|it| it.steps.iter().any(|it| it.name == step)).await.unwrap();
        began.elapsed().as_millis() / 10 * 10
    };
    assert_eq!(reached("note").await, 200);
    trial.send(NOTE, &1).await.unwrap();
    assert_eq!(reached("long").await, 200);
    assert_eq!(
        (trial.outcome().await.unwrap(), began.elapsed().as_secs()),
        (json!([true, true, true]), 5)
    );
    assert!(!steps(&trial.status().await.unwrap()).contains("processing"));
}

#[tokio::test(start_paused = true)]
async fn a_branch_that_has_taken_a_message_wins_even_after_a_crash_and_in_a_nested_race() {
    async fn flow(op: Op, _: Value) -> Result<Value, Error> {
        let quick_in_a_replay = op.step("work", || async {
            op.state().note("work");
            if op.state().count("work") == 1 {
                sleep(DAY).await;
            }
            Ok(())
        });
        let inner = op.race("inner", op.sleep("never", DAY), op.wait_for("note", NOTE));
        match op.race("outer", quick_in_a_replay, inner).await? {
            Winner::Second(Winner::Second(note)) => Ok(json!(note.body)),
            _ => Ok(json!("the message is lost")),
        }
    }
    let (trial, seen) = trial(Policy::new(), flow).await;
    trial.crash_after_each_step();
    trial.skip(SECOND).await.unwrap();
    trial.send(NOTE, &4).await.unwrap();
    assert_eq!((trial.outcome().await.unwrap(), seen.count("work")), (json!(4), 1));
    assert_eq!(trial.crashes(), ["note", "inner", "outer"]);
}

#[tokio::test(start_paused = true)]
async fn an_error_decides_no_race_and_its_timeout_keeps_its_deadline() {
    async fn flow(op: Op, _: Value) -> Result<Value, Error> {
        let failing = op.step("work", || async {
            sleep(7 * SECOND).await;
            Err::<(), _>(Error::new("DOWN", "down").retry_after(MS))
        });
        Ok(json!([
            op.race("race", failing, op.sleep("limit", 10 * SECOND)).await? == Winner::Second(()),
            op.attempt()
        ]))
    }
    let (began, (trial, _)) = (Instant::now(), trial(Policy::new(), flow).await);
    assert_eq!((trial.outcome().await.unwrap(), began.elapsed().as_secs()), (json!([true, 2]), 10));
}

#[tokio::test(start_paused = true)]
async fn tokios_own_select_leaves_no_wait_open_and_its_loser_takes_nothing() {
    async fn flow(op: Op, _: Value) -> Result<Value, Error> {
        tokio::select! {
            _ = op.wait_for("early", NOTE).into_future() => return Ok(json!("the loser has won")),
            slept = op.sleep("short", SECOND) => slept?,
        }
        Ok(json!(op.wait_for("late", NOTE).await?.body))
    }
    for _ in 0..8 {
        let (trial, _) = trial(Policy::new(), flow).await;
        trial.skip(DAY).await.unwrap();
        trial.send(NOTE, &2).await.unwrap();
        assert_eq!(trial.outcome().await.unwrap(), json!(2));
        assert!(!steps(&trial.status().await.unwrap()).contains("processing"));
    }
}
