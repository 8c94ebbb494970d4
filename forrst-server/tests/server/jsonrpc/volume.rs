//! What a subscriber gets of a long operation, and across a failover.

use std::{fs, time::Duration};

use forrst_server::{Error, Function, Operation, Service, Status, Store};
use forrst_testkit::{Cluster, not_run};
use serde_json::json;

use super::Site;
use crate::support::{
    Backend, eventually,
    jobs::{JOB, Job, ended, job, submit},
    on_each_store,
};

on_each_store!(what_a_subscriber_gets_grows_in_proportion_to_the_steps);

async fn what_a_subscriber_gets_grows_in_proportion_to_the_steps(db: Backend) {
    const STEPS: Function<(), ()> = Function::new("test.steps", "1.0.0");
    async fn steps(op: Operation, _: ()) -> Result<(), Error> {
        for step in 0..1000 {
            op.step(format!("step-{step}"), || async { Ok(step) }).await?;
        }
        Ok(())
    }
    let service = db.node().operation(STEPS, steps).start().await.unwrap();
    let mut socket = Site::of(&service).await.open(&[]).await;
    socket.subscribe(json!({})).await;
    service.submit(STEPS, &()).await.unwrap();
    let mut bytes = 0;
    let last = loop {
        let event = socket.event().await;
        bytes += event.to_string().len();
        if event["operation"]["status"] == "completed" {
            break event;
        }
    };
    assert_eq!(last["operation"]["steps"].as_array().unwrap().len(), 1000);
    // Ten times what 100 steps give.
    assert!(bytes < 3_000_000, "{bytes} bytes");
}

#[cfg(unix)]
#[tokio::test]
async fn a_subscription_to_all_is_told_to_begin_again_when_the_database_goes_back_in_time() {
    let cluster = Cluster::start(&[]).or_else(|| not_run("an installed PostgreSQL"));
    let Some(cluster) = cluster.map(Result::unwrap) else { return };
    let node = Service::builder("test").store(Store::postgres(cluster.url()));
    let node = node.poll_period(Duration::from_millis(50));
    let service = node.operation(JOB, async |_: Operation, Job { name }| Ok(json!(name)));
    let service = service.start().await.unwrap();
    let taken = async |name| eventually(async || service.submit(JOB, &job(name)).await.ok()).await;
    let replica = cluster.data().with_file_name("replica");
    cluster.crash().unwrap();
    assert!(cluster.command("cp").args(["-a", "data", "replica"]).status().unwrap().success());
    cluster.resume().unwrap();
    ended(&service, &taken("first").await, Status::Completed).await;

    let site = Site::of(&service).await;
    let mut socket = site.open(&[]).await;
    socket.subscribe(json!({})).await;
    for _ in 0..50 {
        submit(&service, "lost").await;
        socket.until("completed").await;
    }
    cluster.crash().unwrap();
    fs::remove_dir_all(cluster.data()).unwrap();
    fs::rename(replica, cluster.data()).unwrap();
    cluster.resume().unwrap();
    taken("after").await;

    let told = socket.next().await;
    let why = "the store has restarted or failed over, so events may be missing; subscribe again";
    assert_eq!(told["params"]["error"]["message"], why, "{told}");
    let mut socket = site.open(&[]).await;
    socket.subscribe(json!({})).await;
    taken("again").await;
    while socket.until("completed").await["result"] != "again" {}
}
