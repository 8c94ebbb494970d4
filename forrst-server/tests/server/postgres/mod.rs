//! What only PostgreSQL has. The rules that both stores share are tested with `on_each_store!`.

mod defaults;
mod enqueue;
mod faults;
mod managed;
mod notify;
#[cfg(unix)]
mod pooler;
mod schema;
mod secrets;
mod shortcuts;
#[cfg(unix)]
mod tls;

use std::time::Duration;

use forrst_server::{Builder, Policy, Postgres, Service, Status, Store};
use forrst_testkit::{Cluster, not_run, postgres_url};
use tokio_postgres::{Client, NoTls};

use crate::support::{
    jobs::{JOB, Runs, ended, submit},
    soon,
};

const HOUR: Duration = Duration::from_secs(3600);

/// A schema of its own in the shared database, and an application's connection to that database.
struct Schema {
    url: &'static str,
    name: String,
    app: Client,
}

impl Schema {
    /// It is migrated already.
    async fn new() -> Option<Self> {
        let (url, name) = (postgres_url()?, format!("test_{}", uuid::Uuid::now_v7().simple()));
        let schema = Self { url, name, app: connect(url).await };
        Store::postgres(schema.database()).migrate().await.unwrap();
        Some(schema)
    }

    fn database(&self) -> Postgres {
        Postgres::new(self.url).schema(&self.name)
    }

    fn node(&self) -> Builder {
        unpolled(self.database())
    }

    async fn operations(&self) -> i64 {
        number(&self.app, &format!("SELECT count(*) FROM {}.ops", self.name)).await
    }
}

impl Drop for Schema {
    fn drop(&mut self) {
        let sql = format!("SET lock_timeout = '5s'; DROP SCHEMA {} CASCADE", self.name);
        let tidy = async { connect(self.url).await.batch_execute(&sql).await };
        let runtime = || tokio::runtime::Builder::new_current_thread().enable_all().build();
        let _ = std::thread::scope(|it| it.spawn(|| runtime().map(|it| it.block_on(tidy))).join());
    }
}

/// For a test that changes what all of a cluster's databases share: roles, TLS, authentication.
fn own_cluster() -> Option<Cluster> {
    Cluster::start(&[]).map(Result::unwrap).or_else(|| not_run("an installed PostgreSQL"))
}

/// Puts `rules` in front of the cluster's own, which trust everyone, and restarts it.
fn restart_with_rules(cluster: &Cluster, rules: &str) {
    let rules = format!("{rules}\nhost all all 127.0.0.1/32 trust\n");
    std::fs::write(cluster.data().join("pg_hba.conf"), rules).unwrap();
    cluster.crash().unwrap();
    cluster.resume().unwrap();
}

fn url_for(user: &str, port: u16) -> String {
    format!("postgres://{user}@127.0.0.1:{port}/postgres")
}

async fn connect(url: &str) -> Client {
    let (client, connection) = soon(tokio_postgres::connect(url, NoTls)).await.unwrap();
    tokio::spawn(connection);
    client
}

async fn number(client: &Client, sql: &str) -> i64 {
    client.query_one(sql, &[]).await.unwrap().get(0)
}

fn node(database: impl Into<Postgres>) -> Builder {
    Service::builder("test").store(Store::postgres(database))
}

/// A node that only a notification can tell of another's change.
fn unpolled(database: impl Into<Postgres>) -> Builder {
    node(database).poll_period(HOUR).lease(HOUR)
}

/// Why a node does not start, as `Display` and as `Debug` put it.
async fn refusal(database: impl Into<Postgres>) -> String {
    let error = soon(Runs::new().register(node(database), JOB, Policy::new()).start()).await;
    let error = error.map(drop).expect_err("the node started");
    format!("{error}\n{error:?}")
}

/// One node accepts, waits and cancels, and another does the work.
async fn two_nodes_cooperate(node: impl Fn() -> Builder) {
    let mut runs = Runs::new();
    let front = runs.start(node().workers(0), Policy::new()).await;
    let _worker = runs.start(node(), Policy::new()).await;
    // The look that a node takes at its start could explain one round, and no more.
    for _ in 0..5 {
        let id = submit(&front, "finished").await;
        let run = runs.next("finished").await;
        let finish = async {
            assert_eq!(front.status(&id).await.unwrap().status, Status::Processing);
            run.complete();
        };
        tokio::join!(ended(&front, &id, Status::Completed), finish);

        let id = submit(&front, "cancelled").await;
        let run = runs.next("cancelled").await;
        front.cancel(&id).await.unwrap();
        soon(run.op.cancelled()).await;
        run.complete();
    }
}
