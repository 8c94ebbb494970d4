//! `docs/deployment.md`, on a PostgreSQL cluster with the page's roles and database.

use forrst_testkit::{Cluster, manual::Block};
use tempfile::tempdir;
use tokio::process::Command;

use super::terminal::{Terminal, configured, has};
use crate::support::{cluster, exits};

fn host(cluster: &Cluster) -> String {
    format!("127.0.0.1:{}", cluster.port())
}

fn url(cluster: &Cluster, role: &str) -> String {
    format!("postgres://{role}@{}/app", host(cluster))
}

/// The rows that `script` gives. psql runs it statement by statement, as it would a file.
async fn psql(url: &str, script: &str) -> String {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, script).unwrap();
    let mut psql = Command::new("psql");
    psql.args(["-XqAt", "-v", "ON_ERROR_STOP=1", "-d", url, "-f"]).arg(file.path());
    exits(0, psql.kill_on_drop(true)).await.0.trim_end().to_owned()
}

async fn database(owner: &str) -> Option<Cluster> {
    let cluster = has("psql --version").then(cluster)??;
    let roles = ["owner", "service", "app"].map(|role| format!("CREATE ROLE {role} LOGIN;"));
    psql(&cluster.url(), &format!("{} CREATE DATABASE app OWNER {owner};", roles.concat())).await;
    Some(cluster)
}

pub(super) async fn two_nodes_share_a_queue([session]: [Block; 1]) {
    let Some(cluster) = database("app").await else { return };
    let folder = tempdir().unwrap();
    let mut terminal = Terminal::open(&folder).await;
    let session = session.with("@127.0.0.1/", &format!("@{}/", host(&cluster)));
    let (serve, call) = session.text.split_once("# once both listen").unwrap();
    terminal.run(&serve.replace(":8081", ":0").replace(":8082", ":0")).await;
    let call = call.replace("127.0.0.1:8081", &terminal.listens().await);
    let call = call.replace("127.0.0.1:8082", &terminal.listens().await);
    terminal.run(&format!("#{call}")).await;
    terminal.shows("null").await;
}

pub(super) async fn the_grants_suffice_to_serve_and_to_enqueue(
    [migrate, grants, submit]: [Block; 3],
) {
    let Some(cluster) = database("owner").await else { return };
    let (folder, owner) = (tempdir().unwrap(), url(&cluster, "owner"));
    let mut terminal = Terminal::open(&folder).await;
    terminal.run(&migrate.with("db.example.com", &host(&cluster)).text).await;
    psql(&owner, &grants.text).await;
    let ship = r#"[commands."orders.ship"]
        run = ["echo", "shipped {order}"]
        arguments.order = { type = "integer" }"#;
    let flags = ["--store", &url(&cluster, "service"), "--no-migrate"];
    let server = configured(&folder, ship, &flags).await;

    psql(&owner, "CREATE TABLE orders (id integer); GRANT INSERT ON orders TO app;").await;
    let (grants, transaction) = submit.text.split_at(submit.text.find("BEGIN;").unwrap());
    psql(&owner, grants).await;
    let id = psql(&url(&cluster, "app"), transaction).await;
    let result = server.json(&["wait", &id]).await;
    assert_eq!(result["stdout"].as_str().unwrap().trim_end(), "shipped 42");
    assert_eq!(psql(&owner, "SELECT id FROM orders;").await, "42");
}
