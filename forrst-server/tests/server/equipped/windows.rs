//! Maintenance windows, and the calls that are queued during them.

use forrst_client::{CallbackVerifier, Client};
use forrst_server::{
    Call,
    forrst_core::{
        Timestamp,
        extension::{Maintenance, Replay, ReplayCallback, ReplayOptions, ReplayStatus},
    },
};

use super::*;
use crate::support::{
    jobs::{JOB, Runs, in_memory, job, submit},
    scripted::ask,
};

on_each_store!(
    a_window_holds_pending_work_on_every_node_and_lets_running_work_end,
    queued_calls_survive_a_restart_and_run_by_priority_and_then_by_age,
    the_client_waits_out_a_window_and_a_receiver_verifies_the_callback,
);

async fn a_window_holds_pending_work_on_every_node_and_lets_running_work_end(db: Backend) {
    let mut runs = Runs::new();
    let worker = runs.start(db.node().workers(1), Policy::new()).await;
    let front =
        runs.start(db.node().workers(0).polls_during_maintenance(true), Policy::new()).await;
    let (running, run) = (submit(&front, "running").await, runs.next("running").await);
    let pending = submit(&front, "pending").await;
    front.maintenance(Maintenance::on("new disks")).await.unwrap();
    eventually(async || {
        (code(&ask(&worker, "status", &pending).await) == "SERVER_MAINTENANCE").then_some(())
    })
    .await;
    assert_eq!(code(&request("test.unknown", json!({})).send(&front).await), "SERVER_MAINTENANCE");
    assert_eq!(
        front.submit(JOB, &job("refused")).await.unwrap_err().code.as_str(),
        "SERVER_MAINTENANCE"
    );
    run.complete();
    ended(&front, &running, Status::Completed).await;
    let record = ask(&front, "status", &pending).await;
    assert_eq!(
        [&record.result()["status"], &record.result()["waiting"]["for"]],
        ["pending", "pause"]
    );
    let health = url_of(&worker).await.replace("/forrst", "/healthz");
    let health =
        reqwest::Client::builder().no_proxy().build().unwrap().get(health).send().await.unwrap();
    assert!(health.status() != 503 && runs.is_empty());

    front.maintenance(Maintenance::off()).await.unwrap();
    runs.next("pending").await.complete();
}

#[tokio::test(start_paused = true)]
async fn a_window_ends_by_itself_and_a_queued_call_expires() {
    let mut runs = Runs::new();
    let service = runs.register(in_memory(), JOB, Policy::new()).replay(JOB).start().await.unwrap();
    let until = Timestamp::from_unix_millis(Timestamp::now().unix_millis() + 50_000);
    service.maintenance(Maintenance::on("a test").of(JOB.name()).until(until)).await.unwrap();
    let mut ids = Vec::new();
    for (name, ttl) in [("brief", 10), ("patient", 100)] {
        let draft =
            request(JOB.name(), json!({"name": name})).with("replay", json!({"ttl": seconds(ttl)}));
        ids.push(draft.send(&service).await.data("replay")["replay_id"].clone());
    }
    let began = tokio::time::Instant::now();
    let _run = runs.next("patient").await;
    assert!(began.elapsed() > 40 * SECOND);
    for (id, status, refusal) in
        [(&ids[0], "expired", "REPLAY_EXPIRED"), (&ids[1], "processing", "REPLAY_ALREADY_COMPLETE")]
    {
        let about = async |name: &str| {
            request(&format!("forrst.replay.{name}"), json!({"replay_id": id})).send(&service).await
        };
        assert_eq!(about("status").await.result()["status"], status);
        assert_eq!([code(&about("cancel").await), code(&about("trigger").await)], [refusal; 2]);
    }
}

fn noting(node: Builder, seen: &Seen) -> Builder<Seen> {
    let note = async |call: Call<Seen>, it: Value| {
        let who = call.caller().map(|it| it.id().to_owned()).unwrap_or_default();
        call.state().note(format!(
            "{} {who} {}",
            it["name"].as_str().unwrap(),
            call.locale().unwrap().language
        ));
        Ok(it)
    };
    posting(node)
        .workers(1)
        .state(seen.clone())
        .function(INLINE, note)
        .replay(INLINE)
        .languages(INLINE, ["en", "de"])
}

async fn queued_calls_survive_a_restart_and_run_by_priority_and_then_by_age(db: Backend) {
    let seen = Seen::default();
    let first = noting(db.node(), &seen).start().await.unwrap();
    first.maintenance(Maintenance::on("an upgrade")).await.unwrap();
    let mut last = Value::Null;
    for (name, priority) in [("a", "normal"), ("b", "high"), ("c", "normal"), ("d", "low")] {
        let draft = request(INLINE.name(), json!({"name": name}))
            .with("replay", json!({"priority": priority}));
        let reply = draft
            .with("locale", json!({"language": "de"}))
            .send_as(&first, caller("acme/ann"))
            .await;
        assert_eq!(
            [&reply.data("replay")["status"], &reply.data("async")["status"]],
            ["queued", "pending"]
        );
        last = reply.data("replay")["replay_id"].clone();
    }
    first.shutdown().await;

    let second = noting(db.node(), &seen).start().await.unwrap();
    let status = request("forrst.replay.status", json!({"replay_id": last}));
    assert_eq!(code(&status.send_as(&second, caller("acme/bob")).await), "REPLAY_NOT_FOUND");
    assert_eq!(
        request("forrst.replay.list", json!({}))
            .send_as(&second, caller("acme/bob"))
            .await
            .result()["total"],
        0
    );
    assert_eq!(status.send_as(&second, caller("acme/ann")).await.result()["position"], 4);
    second.maintenance(Maintenance::off()).await.unwrap();
    let result =
        async || status.send_as(&second, caller("acme/ann")).await.result().get("result").cloned();
    assert_eq!(eventually(result).await, json!({"name": "d"}));
    assert_eq!(seen.all(), ["b ann de", "a ann de", "c ann de", "d ann de"]);
}

async fn the_client_waits_out_a_window_and_a_receiver_verifies_the_callback(db: Backend) {
    let service = noting(db.node(), &Seen::default()).start().await.unwrap();
    let (client, mut inbox) = (Client::new(url_of(&service).await).unwrap(), Inbox::open(0).await);
    let until = Timestamp::from_unix_millis(Timestamp::now().unix_millis() + 4000);
    service.maintenance(Maintenance::on("a test").until(until)).await.unwrap();
    let (mut options, mut callback) = (ReplayOptions::default(), ReplayCallback::new(&inbox.url));
    callback.headers.insert("Authorization".into(), "Bearer for-the-receiver".into());
    options.callback = Some(callback);
    let handle = client.start(INLINE, &json!({"name": "a"})).with(options).await.unwrap();
    assert_eq!(handle.data::<Replay>().unwrap().status, ReplayStatus::Queued);
    assert_eq!(soon(handle.wait()).await.unwrap(), json!({"name": "a"}));
    assert!(!format!("{:?}", handle.inspect().await.unwrap()).contains("for-the-receiver"));

    let (headers, body) = inbox.next().await;
    let event = CallbackVerifier::new(SECRET).unwrap().verify_replay(&headers, &body).unwrap();
    assert_eq!(
        (&*event.event, headers["authorization"].to_str().unwrap()),
        ("replay.completed", "Bearer for-the-receiver")
    );
    assert_eq!(event.data.replay_id, handle.data::<Replay>().unwrap().replay_id);
}
