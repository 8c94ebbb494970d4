//! Notifications between nodes. No node here polls.

use std::time::Instant;

use forrst_server::{Policy, Postgres};
use futures_util::{StreamExt, stream};
use tokio::sync::mpsc;
use tokio_postgres::{AsyncMessage, Client, NoTls};

use super::{Schema, connect, number, own_cluster, two_nodes_cooperate, unpolled, url_for};
use crate::support::{
    Log, eventually,
    jobs::{Runs, submit},
    soon,
};

/// Hears what the nodes of a schema hear.
struct Listener {
    client: Client,
    channel: String,
    payloads: mpsc::UnboundedReceiver<String>,
}

impl Listener {
    async fn new(db: &Schema) -> Self {
        let (client, mut connection) = tokio_postgres::connect(db.url, NoTls).await.unwrap();
        let (sender, payloads) = mpsc::unbounded_channel();
        tokio::spawn(async move {
            let mut messages = stream::poll_fn(|context| connection.poll_message(context));
            while let Some(Ok(message)) = messages.next().await {
                if let AsyncMessage::Notification(it) = message {
                    let _ = sender.send(it.payload().to_owned());
                }
            }
        });
        client.batch_execute(&format!("LISTEN {}", db.name)).await.unwrap();
        Self { client, channel: db.name.clone(), payloads }
    }

    /// Notifications arrive in the order of their commits, so one of our own marks the end.
    async fn heard(&mut self) -> Vec<String> {
        self.client.batch_execute(&format!("NOTIFY {}, 'mark'", self.channel)).await.unwrap();
        let all = stream::poll_fn(|context| self.payloads.poll_recv(context));
        soon(all.take_while(|it| std::future::ready(it != "mark")).collect()).await
    }
}

#[tokio::test]
async fn notifications_wake_workers_waiters_and_cancelled_handlers_on_another_node() {
    let Some(db) = Schema::new().await else { return };
    two_nodes_cooperate(|| db.node()).await;
}

#[tokio::test]
async fn a_node_whose_listening_connection_was_cut_catches_up_and_listens_again() {
    let Some(db) = Schema::new().await else { return };
    let mut runs = Runs::new();
    let _worker = runs.start(db.node(), Policy::new()).await;
    let listeners = format!("FROM pg_stat_activity WHERE query = 'LISTEN \"{}\"'", db.name);
    let cut = format!("SELECT count(pg_terminate_backend(pid)) {listeners}");
    eventually(async || (number(&db.app, &cut).await > 0).then_some(())).await;
    let front = runs.start(db.node().workers(0), Policy::new()).await;
    for name in ["missed", "heard", "heard again"] {
        submit(&front, name).await;
        let _running = runs.next(name).await;
    }
}

#[tokio::test]
async fn a_node_that_cannot_listen_says_so() {
    let Some(cluster) = own_cluster() else { return };
    let log = Log::capture();
    let role = format!("role_{}", log.marker());
    let database = Postgres::new(cluster.url()).listen_url(url_for(&role, cluster.port()));
    let mut runs = Runs::new();
    let _node = runs.start(unpolled(database), Policy::new()).await;
    let line = eventually(async || log.lines_with(&role).pop()).await;
    assert!(line.contains("WARN") && line.contains("polling"), "{line}");

    let mend =
        format!(r#"CREATE ROLE {role} LOGIN; SELECT forrst.enqueue('test.job', '1', '["a"]')"#);
    connect(&cluster.url()).await.batch_execute(&mend).await.unwrap();
    runs.next("a").await;
}

async fn a_thousand_submits_notify_briefly_and_after_commit(bytes: usize) {
    let Some(db) = Schema::new().await else { return };
    let (mut listener, began) = (Listener::new(&db).await, Instant::now());
    let node = Runs::new().start(db.node().workers(0), Policy::new()).await;
    let name = "x".repeat(bytes);
    let submits = stream::iter(0..1000).map(|_| submit(&node, &name)).buffer_unordered(20).count();
    let first = async {
        while !soon(listener.payloads.recv()).await.unwrap().starts_with('w') {}
        assert!(db.operations().await > 0, "work was announced before it could be seen");
    };
    tokio::join!(submits, first);
    assert_eq!(db.operations().await, 1000);
    let heard = listener.heard().await;
    assert!(heard.iter().all(|payload| payload.len() <= 17), "{heard:?}");
    // A node sends one in 5 ms at most. A slow machine only raises this bound.
    let most = began.elapsed().as_millis() / 5;
    assert!(heard.len() as u128 <= most, "{} notifications, over {most}", heard.len());
}

#[tokio::test]
async fn notifications_do_not_grow_with_the_arguments() {
    a_thousand_submits_notify_briefly_and_after_commit(100_000).await;
}

#[tokio::test]
async fn the_notifications_of_a_burst_are_coalesced() {
    a_thousand_submits_notify_briefly_and_after_commit(1).await;
}

#[tokio::test]
async fn a_transaction_notifies_once_and_only_if_it_commits() {
    let Some(db) = Schema::new().await else { return };
    let mut listener = Listener::new(&db).await;
    let enqueue =
        format!("BEGIN; SELECT {}.enqueue('f', '1') FROM generate_series(1, 1000)", db.name);
    for (end, notifications) in [("ROLLBACK", 0), ("COMMIT", 1)] {
        db.app.batch_execute(&enqueue).await.unwrap();
        assert_eq!(listener.heard().await, [""; 0]);
        db.app.batch_execute(end).await.unwrap();
        assert_eq!(listener.heard().await.len(), notifications);
    }
}

#[tokio::test]
async fn the_notification_of_enqueue_can_be_turned_off_also_in_an_older_schema() {
    let Some(db) = Schema::new().await else { return };
    let name = &db.name;
    // The function as it was released, which a migration replaces.
    let definition = format!("SELECT pg_get_functiondef('{name}.enqueue'::regproc)");
    let definition: String = db.app.query_one(&definition, &[]).await.unwrap().get(0);
    db.app.batch_execute(&definition.replace("forrst.notify", "forrst.other")).await.unwrap();
    forrst_server::Store::postgres(db.database()).migrate().await.unwrap();

    let (listener, mut connection) = tokio_postgres::connect(db.url, NoTls).await.unwrap();
    let (sender, mut heard) = tokio::sync::mpsc::unbounded_channel();
    tokio::spawn(async move {
        while let Some(Ok(message)) = std::future::poll_fn(|it| connection.poll_message(it)).await {
            if let AsyncMessage::Notification(it) = message {
                let _ = sender.send(it.payload().to_owned());
            }
        }
    });
    listener.batch_execute(&format!("LISTEN {name}")).await.unwrap();
    let enqueue = format!(r#"SELECT {name}.enqueue('test.job', '1', '["a"]')"#);
    let quiet = format!("BEGIN; SET LOCAL forrst.notify = off; {enqueue}; COMMIT");
    for sql in [quiet, format!("NOTIFY {name}, 'between'"), enqueue] {
        db.app.batch_execute(&sql).await.unwrap();
    }
    for payload in ["between", "e"] {
        assert_eq!(soon(heard.recv()).await.unwrap(), payload);
    }
    let mut runs = Runs::new();
    let _node = runs.start(db.node(), Policy::new()).await;
    for _ in 0..2 {
        runs.next("a").await.complete();
    }
}
