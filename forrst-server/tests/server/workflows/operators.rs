//! Who is an operator.

use forrst_client::Client;
use forrst_server::{
    Caller,
    forrst_core::operations::{self, SchedulesArguments},
};
use serde_json::json;

use super::*;
use crate::support::{
    jobs::{JOB, Runs, in_memory, job},
    request,
};

#[tokio::test]
async fn only_an_operator_may_pause_or_touch_schedules() {
    let service = Runs::new().start(in_memory(), Policy::new()).await;
    let set =
        json!({"name": "s", "function": "test.job", "arguments": {"name": "a"}, "cron": "@yearly"});
    for (name, arguments) in [
        ("pause", json!({"function": "test.job"})),
        ("resume", json!({"function": "test.job"})),
        ("schedules", json!({})),
        ("set-schedule", set),
        ("run-schedule", json!({"name": "s"})),
        ("delete-schedule", json!({"name": "s"})),
    ] {
        let mut call = request(&format!("urn:rust:forrst:ext:operations:fn:{name}"), arguments);
        for caller in [Caller::new("ann"), Caller::new("root").with_admin(true)] {
            assert_eq!(call.send_as(&service, Some(caller)).await.fault().0, "FORBIDDEN", "{name}");
        }
        let operator = Some(Caller::new("olga").with_operator(true));
        assert!(call.send_as(&service, operator.clone()).await.result().is_object());
        call.0["call"]["arguments"]["unknown"] = json!(1);
        assert_eq!(call.send_as(&service, operator).await.fault().0, "INVALID_ARGUMENTS", "{name}");
    }
}

#[tokio::test]
async fn without_an_authenticator_only_the_guarded_listener_has_operators() {
    for (is_mounted, is_unguarded) in [(false, false), (false, true), (true, false)] {
        let service = Runs::new()
            .start(in_memory().workers(0).allow_unauthenticated(is_unguarded), Policy::new())
            .await;
        let id = service.submit(JOB, &job("a")).caller(Caller::new("ann")).await.unwrap();
        let url = if is_mounted {
            let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
            let url = format!("http://{}/forrst", listener.local_addr().unwrap());
            tokio::spawn(axum::serve(listener, service.router()).into_future());
            url
        } else {
            let server = service.bind("127.0.0.1:0").await.unwrap();
            let url = server.url().to_string();
            tokio::spawn(server.run_until(std::future::pending()));
            url
        };
        let (client, is_operator) = (Client::new(url).unwrap(), !is_mounted && !is_unguarded);
        assert_eq!(
            client.call(operations::SCHEDULES, &SchedulesArguments::default()).await.is_ok(),
            is_operator
        );
        let page = client.call(operations::SEARCH, &SearchArguments::default()).await.unwrap();
        assert_eq!(page.operations.len(), usize::from(is_operator));
        let refusal = client.attach_raw(id).inspect().await.err().map(|it| it.to_string());
        assert_eq!(refusal.is_none(), is_operator);
        assert!(refusal.iter().all(|it| it.contains("no authenticator")), "{refusal:?}");
    }
}

#[tokio::test]
async fn a_service_that_acts_as_a_caller_reaches_only_what_that_caller_may() {
    let service = Runs::new().start(in_memory().workers(0), Policy::new()).await;
    let [ann, bob] = ["ann", "bob"].map(|name| service.acting_as(Caller::new(name)));
    let id = ann.submit(JOB, &job("a")).await.unwrap();
    let refusals = [
        bob.status(&id).await.map(drop),
        bob.wait(&id).await.map(drop),
        bob.send(&id, NOTE, &1).await.map(drop),
        bob.logs(LogsArguments::new(id.clone())).await.map(drop),
        bob.cancel(&id).await,
        bob.kill(&id).await.map(drop),
        bob.retry(&id).await.map(drop),
        bob.delete(&id).await.map(drop),
    ];
    assert_eq!(
        refusals.map(|it| it.unwrap_err().code.to_string()),
        ["ASYNC_OPERATION_NOT_FOUND"; 8]
    );
    assert_eq!(
        [
            ann.stats().await.unwrap().counts[&Status::Pending],
            bob.stats().await.unwrap().counts[&Status::Pending]
        ],
        [1, 0]
    );
    ann.kill(&id).await.unwrap();
    assert!(ann.delete(&id).await.unwrap().deleted);
}
