//! Schedules.

use forrst_server::{
    Caller, Missed, Overlap, Schedule, Timestamp,
    forrst_core::operations::{ScheduleDefinition, ScheduleState, SchedulesArguments},
};
use serde_json::json;
use tokio::time::sleep;

use super::*;
use crate::support::{
    Backend,
    jobs::{JOB, OTHER_JOB, Runs, in_memory, job, manage_with},
    on_each_store,
};

on_each_store!(
    a_restart_keeps_the_phase_and_the_pause_and_an_undeclared_schedule_stops,
    the_ticks_of_an_outage_run_as_the_schedule_says,
    one_whose_function_is_gone_or_changed_says_why_and_the_others_tick,
    a_schedule_that_is_set_at_run_time_belongs_to_its_setter,
);

const HOUR: Duration = Duration::from_secs(3600);

fn hourly(name: &str, function: &str, arguments: Value) -> ScheduleDefinition {
    let definition = json!({"name": name, "function": function, "arguments": arguments, "every": {"value": 1, "unit": "hour"}});
    serde_json::from_value(definition).unwrap()
}

async fn states(service: &Service) -> Vec<ScheduleState> {
    service.schedules(Default::default()).await.unwrap().schedules
}

/// The ticks that have an operation.
async fn ticks(service: &Service, name: &str) -> Vec<i64> {
    let items = found(service, |it| it.labels = [("schedule".into(), name.into())].into()).await;
    items.iter().map(|it| it.run_at.unwrap().unix_millis()).collect()
}

/// As if so much time had passed with no node.
async fn rewind(db: &Backend, time: Duration) {
    db.commit(&format!(
        "UPDATE {{schedules}} SET anchor = anchor - {0}, next_at = next_at - {0}",
        time.as_millis()
    ))
    .await;
}

async fn idle(_: Op, _: Value) -> Result<Value, Error> {
    Ok(Value::Null)
}

async fn a_restart_keeps_the_phase_and_the_pause_and_an_undeclared_schedule_stops(db: Backend) {
    let seen = Seen::default();
    let declaring = || {
        serve(db.node().schedule("tick", Schedule::every(HOUR), FLOW, &Value::Null), &seen, idle)
    };
    let first = declaring().await;
    let before = states(&first).await;
    first.shutdown().await;
    let second = declaring().await;
    assert!(before[0].declared && states(&second).await == before);
    for refusal in [
        second.delete_schedule("tick").await.map(drop),
        second.set_schedule(hourly("tick", FLOW.name(), json!({}))).await.map(drop),
    ] {
        assert_eq!(refusal.unwrap_err().code, "CONFLICT");
    }
    second.pause_schedule("tick").await.unwrap();
    second.shutdown().await;

    rewind(&db, 5 * HOUR).await;
    let third = declaring().await;
    assert!(states(&third).await[0].paused);
    third.resume_schedule("tick").await.unwrap();
    assert_eq!(states(&third).await, before);
    assert_eq!(
        db.number("SELECT next_at FROM {schedules}").await,
        before[0].upcoming[0].unix_millis()
    );
    third.shutdown().await;

    let other = db.node().schedule("other", Schedule::every(20 * MS), FLOW, &Value::Null);
    rewind(&db, 5 * HOUR).await;
    let fourth = serve(other, &Seen::default(), idle).await;
    eventually(async || (ticks(&fourth, "other").await.len() > 1).then_some(())).await;
    assert_eq!((states(&fourth).await.len(), ticks(&fourth, "tick").await), (1, vec![]));
}

async fn the_ticks_of_an_outage_run_as_the_schedule_says(db: Backend) {
    let node = || {
        let all =
            [("skip", Missed::Skip), ("latest", Missed::Latest), ("all", Missed::All)].into_iter();
        all.fold(db.node(), |node, (name, missed)| {
            node.schedule(name, Schedule::every(HOUR).missed(missed), FLOW, &Value::Null)
        })
    };
    serve(node(), &Seen::default(), idle).await.shutdown().await;
    rewind(&db, 150 * HOUR + HOUR / 2).await;
    let service = serve(node(), &Seen::default(), idle).await;
    let behind = format!(
        "SELECT count(*) FROM {{schedules}} WHERE next_at < {}",
        Timestamp::now().unix_millis()
    );
    eventually(async || (db.number(&behind).await == 0).then_some(())).await;
    let now = Timestamp::now().unix_millis();
    let hours_ago = async |name| {
        Vec::from_iter(ticks(&service, name).await.iter().map(|it| (now - it) / 3_600_000))
    };
    assert_eq!([hours_ago("skip").await, hours_ago("latest").await], [vec![], vec![0]]);
    assert_eq!(hours_ago("all").await, Vec::from_iter((0..100).rev()));
}

async fn one_whose_function_is_gone_or_changed_says_why_and_the_others_tick(db: Backend) {
    let runs = Runs::new();
    let loose = Function::<Value, Value>::new(JOB.name(), "1.0.0");
    let old = runs
        .register(db.node(), OTHER_JOB, Policy::new())
        .operation(loose, |_, it| async { Ok(it) });
    let old = serve(old, &Seen::default(), idle).await;
    for (name, function, arguments) in [
        ("changed", JOB.name(), json!({})),
        ("fine", FLOW.name(), json!({})),
        ("gone", OTHER_JOB.name(), json!({"name": "a"})),
    ] {
        old.set_schedule(hourly(name, function, arguments)).await.unwrap();
    }
    old.shutdown().await;
    rewind(&db, HOUR + HOUR / 2).await;

    let new = serve(runs.register(db.node(), JOB, Policy::new()), &Seen::default(), idle).await;
    let settled =
        |it: &Vec<ScheduleState>| it[0].error.is_some() && it[1].last_operation_id.is_some();
    let states = eventually(async || Some(states(&new).await).filter(settled)).await;
    let errors =
        Vec::from_iter(states.iter().map(|it| it.error.as_ref().map(|it| it.code.as_str())));
    assert_eq!(errors, [Some("INVALID_ARGUMENTS"), None, Some("FUNCTION_NOT_FOUND")]);
    let waits_for_next_tick = format!(
        "SELECT count(*) FROM {{schedules}} WHERE next_at > {}",
        Timestamp::now().unix_millis()
    );
    assert_eq!((db.number(&waits_for_next_tick).await, runs.is_empty()), (2, true));
}

async fn a_schedule_that_is_set_at_run_time_belongs_to_its_setter(db: Backend) {
    let (mut runs, mut limits) = (Runs::new(), forrst_server::Limits::default());
    limits.schedules = 1;
    let node =
        db.node().limits(limits).authenticate(|_| async { Ok(Caller::new("nobody")) }).authorize(
            |_, call| async move {
                if call.arguments.as_str().contains("secret") {
                    Err(Error::new("FORBIDDEN", "not that"))
                } else {
                    Ok(())
                }
            },
        );
    let ann = Caller::new("ann").with_tenant("acme");
    let service = runs.start(node, Policy::new()).await.acting_as(ann.clone().with_operator(true));
    let set = |name, job| service.set_schedule(hourly(name, JOB.name(), json!({"name": job})));
    assert_eq!(set("s'; --", "secret").await.unwrap_err().code, "FORBIDDEN");
    assert_eq!(
        set("s'; --", "first").await.unwrap().upcoming,
        set("s'; --", "second").await.unwrap().upcoming
    );
    assert!(set("another", "a").await.unwrap_err().message.contains("limit of 1 schedules"));

    let id = service.run_schedule("s'; --").await.unwrap().operation_id;
    let run = runs.next("second").await;
    assert_eq!((run.op.caller(), &*run.op.labels()["schedule"]), (Some(ann), "s'; --"));
    assert_eq!(states(&service).await[0].last_operation_id, Some(id));
    assert!(service.delete_schedule("s'; --").await.unwrap().deleted);
    for name in ["s'; --", "nul \0", ""] {
        assert_eq!(service.run_schedule(name).await.unwrap_err().code, "NOT_FOUND");
        assert_eq!(service.delete_schedule(name).await.unwrap_err().code, "NOT_FOUND");
    }
}

#[tokio::test(start_paused = true)]
async fn a_tick_during_the_one_before_is_skipped_allowed_or_replaces_it() {
    async fn slow(op: Op, _: Value) -> Result<Value, Error> {
        op.sleep("work", HOUR + HOUR / 2).await.map(|()| Value::Null)
    }
    let all = [("skip", Overlap::Skip), ("allow", Overlap::Allow), ("replace", Overlap::Replace)];
    let node = all.into_iter().fold(in_memory(), |node, (name, it)| {
        node.schedule(name, Schedule::every(HOUR).overlap(it), FLOW, &Value::Null)
    });
    let service = serve(node, &Seen::default(), slow).await;
    sleep(3 * HOUR + SECOND).await;
    let last = states(&service).await.remove(2).last_operation_id;
    for (name, expected) in [
        ("skip", "completed processing"),
        ("allow", "completed processing processing"),
        ("replace", "cancelled cancelled processing"),
    ] {
        let items =
            found(&service, |it| it.labels = [("schedule".into(), name.into())].into()).await;
        assert_eq!(
            Vec::from_iter(items.iter().map(|it| it.status.to_string())).join(" "),
            expected
        );
    }
    service.run_schedule("skip").await.unwrap();
    assert_eq!(states(&service).await[2].last_operation_id, last);
}

#[tokio::test(start_paused = true)]
async fn a_cron_line_ticks_in_its_zone_and_a_wrong_schedule_is_refused_at_once() {
    let mut runs = Runs::new();
    let nightly = || Schedule::cron("30 2 * * *").timezone("Europe/Berlin");
    let service = runs
        .start(in_memory().schedule("nightly", nightly(), JOB, &job("clean")), Policy::new())
        .await;
    let mut asked = SchedulesArguments::default();
    (asked.upcoming, asked.after) = (Some(2), "2027-03-27T12:00:00Z".parse().ok());
    let upcoming = service.schedules(asked).await.unwrap().schedules.remove(0).upcoming;
    assert_eq!(
        upcoming,
        ["2027-03-28T01:00:00Z", "2027-03-29T00:30:00Z"].map(|it| it.parse::<Timestamp>().unwrap())
    );
    let next = states(&service).await[0].upcoming[0];
    sleep(next.saturating_duration_since(Timestamp::now())).await;
    assert_eq!(runs.next("clean").await.op.run_at(), Some(next));

    for (change, code, pointer) in [
        (json!({"cron": "0 0 30 2 *", "every": null}), "INVALID_ARGUMENTS", "cron"),
        (json!({"cron": "@daily"}), "INVALID_ARGUMENTS", "cron"),
        (json!({"every": {"value": 0, "unit": "second"}}), "INVALID_ARGUMENTS", "every"),
        (json!({"timezone": "Mars/Olympus"}), "INVALID_ARGUMENTS", "timezone"),
        (json!({"name": ""}), "INVALID_ARGUMENTS", "name"),
        (json!({"arguments": {"name": 1}}), "INVALID_ARGUMENTS", "arguments"),
        (json!({"arguments": {"name": "x".repeat(17_000)}}), "INVALID_ARGUMENTS", "arguments"),
        (json!({"missed": "some"}), "INVALID_ARGUMENTS", "missed"),
        (json!({"function": "test.nothing"}), "FUNCTION_NOT_FOUND", ""),
    ] {
        let mut definition = json!(hourly("s", JOB.name(), json!({"name": "a"})));
        definition.as_object_mut().unwrap().extend(change.as_object().unwrap().clone());
        let reply = manage_with(&service, "set-schedule", definition).await;
        assert_eq!(
            (reply.fault().0, reply.fault().1.trim_start_matches("/call/arguments/")),
            (code, pointer)
        );
    }
    for (node, said) in [
        (in_memory().schedule("s", Schedule::cron("0 0 30 2 *"), JOB, &job("a")), "never comes"),
        (in_memory().schedule("s", nightly(), OTHER_JOB, &job("a")), "does not have the operation"),
        (
            in_memory().schedule("s", nightly(), JOB, &job("a")).schedule(
                "s",
                nightly(),
                JOB,
                &job("b"),
            ),
            "declared twice",
        ),
    ] {
        let error = runs.register(node, JOB, Policy::new()).start().await.unwrap_err().to_string();
        assert!(error.contains("the schedule \"s\"") && error.contains(said), "{error}");
    }
}
