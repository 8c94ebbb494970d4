//! A real PgBouncer that pools by transaction.

use std::{
    fs,
    process::{Child, Stdio},
    time::Duration,
};

use forrst_server::{Policy, Postgres};
use forrst_testkit::{Cluster, free_port, not_run};
use tokio_postgres::NoTls;

use super::{connect, node, number, own_cluster, two_nodes_cooperate, unpolled, url_for};
use crate::support::{Log, eventually, jobs::Runs};

struct Bouncer {
    process: Child,
    url: String,
    cluster: Cluster,
}

impl Bouncer {
    async fn start() -> Option<Self> {
        let path = std::env::var_os("PATH").unwrap_or_default();
        let folders = std::env::split_paths(&path).chain(["/usr/sbin".into()]);
        let program = folders.map(|it| it.join("pgbouncer")).find(|it| it.is_file());
        let (program, cluster) = (program.or_else(|| not_run("PgBouncer"))?, own_cluster()?);
        let (port, direct) = (free_port().unwrap(), cluster.port());
        // Two server connections in rotation make a client's transactions change between them.
        let settings = format!(
            "[databases]\npostgres = host=127.0.0.1 port={direct} user=forrst\n\
             [pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\n\
             auth_type = any\npool_mode = transaction\ndefault_pool_size = 2\nserver_round_robin = 1\n\
             logfile = pgbouncer.log\n"
        );
        let file = cluster.data().with_file_name("pgbouncer.ini");
        fs::write(&file, settings).unwrap();
        cluster.give(&file).unwrap();
        let process = cluster.command(program).arg(file).stderr(Stdio::null()).spawn().unwrap();
        let bouncer = Self { process, url: url_for("forrst", port), cluster };
        eventually(async || tokio_postgres::connect(&bouncer.url, NoTls).await.ok().map(drop))
            .await;
        Some(bouncer)
    }
}

impl Drop for Bouncer {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

#[tokio::test]
async fn behind_a_pooler_polling_starts_waits_cancels_and_admits() {
    let Some(bouncer) = Bouncer::start().await else { return };
    let polling = || node(&bouncer.url).poll_period(Duration::from_millis(50));
    two_nodes_cooperate(polling).await;

    let mut runs = Runs::new();
    let _node = runs.start(polling(), Policy::new()).await;
    let app = connect(&bouncer.url).await;
    app.batch_execute(r#"SELECT forrst.enqueue('test.job', '1', '{"name":"a"}')"#).await.unwrap();
    runs.next("a").await;

    let leaked = "SELECT name FROM pg_settings WHERE source = 'session'
                  AND name IN ('enable_seqscan', 'jit', 'lock_timeout', 'synchronous_commit', 'plan_cache_mode')
                  UNION ALL SELECT name FROM pg_prepared_statements";
    for _ in 0..4 {
        let answer = app.query_typed(leaked, &[]).await.unwrap();
        assert!(answer.is_empty(), "a setting or a statement outlived its transaction");
    }
}

#[tokio::test]
async fn behind_a_pooler_a_listen_url_needs_no_polling() {
    let Some(bouncer) = Bouncer::start().await else { return };
    let database = Postgres::new(&bouncer.url).listen_url(bouncer.cluster.url());
    two_nodes_cooperate(|| unpolled(database.clone())).await;
}

#[tokio::test]
async fn a_pooler_is_found_out_once_and_then_left_in_peace() {
    let Some(bouncer) = Bouncer::start().await else { return };
    let (log, polling) = (Log::capture(), Duration::from_millis(50));
    let warnings = || log.lines_with("notifications do not reach this node").len();
    let (before, direct) = (warnings(), connect(&bouncer.cluster.url()).await);
    for (query, most) in [("?pgbouncer=true", 0), ("", 2)] {
        two_nodes_cooperate(|| node(format!("{}{query}", bouncer.url)).poll_period(polling)).await;
        // The pooler closes a connection of its own for each notification that comes to it unasked.
        let pooler = fs::read_to_string(bouncer.cluster.data().with_file_name("pgbouncer.log"));
        let closed = pooler.unwrap().matches("when not linked").count();
        assert!(closed <= most, "{closed} connections were closed with {query:?}");
    }
    eventually(async || (warnings() > before).then_some(())).await;
    let listening = "SELECT count(*) FROM pg_stat_activity WHERE query LIKE 'LISTEN \"forrst\"%'";
    assert_eq!(number(&direct, listening).await, 0);
}
