//! Has the server write a store with one of everything.

use serde_json::{Value, json};

use super::{
    Ids, Notes, answers,
    app::{self, AGES, Era, Receiver},
    count_becomes, flows,
};
use crate::support::{Backend, soon};

/// The dump of a store whose node is in the middle of its work, and what goes with it.
pub(super) async fn fixture(db: &Backend) -> (Vec<u8>, Notes) {
    let receiver = Receiver::start(Era::Then).await;
    let node = receiver.allow(app::node(db, Era::Then)).workers(2).lease(AGES).grace(AGES);
    let service = node.start().await.unwrap();
    let mut ids = Ids::new();
    let mut submit = async |name: &str| {
        let announced = ["delivered", "undelivered", "ready"].contains(&name);
        let url = announced.then(|| format!("http://{}/{name}", receiver.address));
        let id = app::submission(name, url).send_as(&service, app::owner(name)).await;
        ids.insert(name.to_owned(), id.operation_id());
        if ["running", "ready"].contains(&name) {
            for kind in ["early", "late"] {
                let letter =
                    json!({"operation_id": ids[name], "type": kind, "body": {"text": app::ODD}});
                app::operations("send", letter).send(&service).await.result();
            }
        }
        id.operation_id()
    };

    for name in ["completed", "failed", "foreign", "delivered", "undelivered"] {
        soon(service.wait(&submit(name).await)).await.unwrap();
    }
    one_with(db, "callback_status = 'delivered'").await;
    one_with(db, "callback_status = 'pending' AND callback_attempts > 0").await;
    submit("delayed").await;
    one_with(db, "phase = 'delayed'").await;
    let half_way = "phase = 'running' AND live LIKE '%Half way%' AND log_seq = 1
        AND (SELECT count(*) FROM {steps} AS step WHERE step.id = {ops}.id) = 3";
    let stopping = submit("stopping").await;
    one_with(db, half_way).await;
    service.cancel(&stopping).await.unwrap();
    submit("running").await;
    one_with(db, half_way).await;

    // Both workers are taken now. It takes a free one to park an operation.
    let parker = app::node(db, Era::Then).start().await.unwrap();
    submit("parked").await;
    one_with(db, "phase = 'parked'").await;
    parker.shutdown().await;
    submit("ready").await;
    submit("large").await;
    service.cancel(&submit("cancelled").await).await.unwrap();
    ids.extend(db.enqueue(app::ENQUEUED).await.map(|id| ("unchecked".to_owned(), id.into())));

    for name in ["completed", "failed"] {
        app::inline_call(name).send_as(&service, app::ann()).await;
    }
    let (running, caller) = (app::inline_call("running"), service.clone());
    tokio::spawn(async move { running.send_as(&caller, app::ann()).await });
    count_becomes(db, "{call_keys}", 3).await;

    let flows = flows::write(db).await;

    // No setting makes a lease last longer than some decades.
    let later = format!("SET due_at = due_at + {}", AGES.as_millis());
    db.commit(&format!(
        "UPDATE {{ops}} {later} WHERE phase IN ('running', 'stopping');
         UPDATE {{call_keys}} {later} WHERE status = 'processing'"
    ))
    .await;

    let (dump, copy) = (db.dump().await, db.another().await);
    copy.restore(&dump).await;
    let mut answers = answers(&copy, &ids, &flows).await;
    answers.values_mut().for_each(keep_what_is_stored);
    (dump, Notes { receiver: receiver.address, ids, flows, answers })
}

async fn one_with(db: &Backend, condition: &str) {
    count_becomes(db, &format!("{{ops}} WHERE {condition}"), 1).await;
}

/// Removes what depends on the time of asking, and the server's own wording.
fn keep_what_is_stored(value: &mut Value) {
    match value {
        Value::Array(items) => items.iter_mut().for_each(keep_what_is_stored),
        // The application's error was stored whole.
        Value::Object(members) if members.get("code").is_some_and(|it| it == "NO_INK") => {}
        Value::Object(members) => {
            for name in ["retry_after", "wait", "poll"] {
                members.remove(name);
            }
            if members.contains_key("code") {
                members.remove("message");
            }
            if members.contains_key("key") && !members.contains_key("cached_at") {
                members.remove("expires_at");
            }
            members.values_mut().for_each(keep_what_is_stored);
        }
        _ => {}
    }
}
