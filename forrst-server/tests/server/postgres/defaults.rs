//! Servers, databases and roles that are not set up as a fresh one is.

use forrst_server::{Postgres, Store};

use super::{Schema, connect, number, own_cluster, refusal, two_nodes_cooperate, unpolled};
use crate::support::{eventually, soon};

#[tokio::test]
async fn the_defaults_of_a_role_change_nothing() {
    let Some(cluster) = own_cluster() else { return };
    let admin = connect(&cluster.url()).await;
    for setting in [
        "default_transaction_isolation = serializable",
        "synchronous_commit = off",
        "search_path = ''",
        "standard_conforming_strings = off",
        "bytea_output = escape",
        "client_encoding = LATIN1",
        "timezone = 'Asia/Kathmandu'",
    ] {
        admin.batch_execute(&format!("ALTER ROLE CURRENT_USER SET {setting}")).await.unwrap();
    }
    two_nodes_cooperate(|| unpolled(cluster.url())).await;
}

#[tokio::test]
async fn the_wait_for_another_nodes_migration_outlasts_the_timeouts_of_a_role() {
    let Some(db) = Schema::new().await else { return };
    let name = &db.name;
    let lock = format!("SELECT pg_advisory_xact_lock(hashtextextended('{name}', 0))");
    db.app.batch_execute(&format!("DROP SCHEMA {name} CASCADE")).await.unwrap();
    db.app.batch_execute(&format!("BEGIN; {lock}")).await.unwrap();

    let mut url = url::Url::parse(db.url).unwrap();
    url.set_query(Some("options=-cstatement_timeout%3D2s%20-clock_timeout%3D2s"));
    let migrate = Store::postgres(Postgres::new(url).schema(name)).migrate();
    let release = async {
        let watcher = connect(db.url).await;
        let overdue = format!(
            "SELECT count(*) FROM pg_stat_activity WHERE wait_event = 'advisory'
             AND query LIKE '%{name}%' AND query_start < now() - interval '2.5s'"
        );
        eventually(async || (number(&watcher, &overdue).await > 0).then_some(())).await;
        db.app.batch_execute("COMMIT").await.unwrap();
        Ok(())
    };
    soon(async { tokio::try_join!(migrate, release) }).await.unwrap();
    assert_eq!(db.operations().await, 0);
}

#[tokio::test]
async fn a_standby_is_refused_and_passed_over_among_several_hosts() {
    let (Some(standby), Some(primary)) = (own_cluster(), own_cluster()) else { return };
    Store::postgres(standby.url()).migrate().await.unwrap();
    standby.crash().unwrap();
    std::fs::write(standby.data().join("standby.signal"), "").unwrap();
    standby.resume().unwrap();
    let error = refusal(standby.url()).await;
    assert!(error.contains("does not allow writes"), "{error}");

    let both = format!("@127.0.0.1:{},", standby.port());
    two_nodes_cooperate(|| unpolled(primary.url().replace('@', &both))).await;
}

#[tokio::test]
async fn a_database_that_cannot_hold_every_character_is_refused() {
    let Some(cluster) = own_cluster() else { return };
    let create = "CREATE DATABASE latin ENCODING LATIN1 LOCALE 'C' TEMPLATE template0";
    connect(&cluster.url()).await.batch_execute(create).await.unwrap();
    let mut url = url::Url::parse(&cluster.url()).unwrap();
    url.set_path("latin");
    assert!(refusal(String::from(url)).await.contains("encoding must be UTF8"));
}
