//! The schema's name, its migration, and the rights that a node needs.

use forrst_server::{ErrorCode, Policy, Postgres, Status, Store};

use super::{
    Schema, connect, number, own_cluster, refusal, two_nodes_cooperate, unpolled, url_for,
};
use crate::support::jobs::{Runs, ended, manage, submit};

#[tokio::test]
async fn a_name_that_would_need_escaping_is_refused() {
    let Some(db) = Schema::new().await else { return };
    for name in ["", "Jobs", "a-b", "a.b", "a b", "a\"b", "a'b", "é", &"a".repeat(64)] {
        let error = refusal(db.database().schema(name)).await;
        assert!(error.contains("1 to 63 lower-case letters"), "{name}: {error}");
    }
    assert!(refusal(db.database().schema("pg_jobs")).await.contains("pg_jobs"));
    assert!(refusal(db.database().connections(0)).await.contains("connections"));
}

#[tokio::test]
async fn schemas_of_any_allowed_name_are_separate_queues() {
    let Some(cluster) = own_cluster() else { return };
    let (app, mut runs) = (connect(&cluster.url()).await, Runs::new());
    let mut earlier = None;
    for name in ["user", "1st", "public", &"a".repeat(63)] {
        let database = Postgres::new(cluster.url()).schema(name).connections(1);
        let node = runs.start(unpolled(database), Policy::new()).await;
        let sql = format!(r#"SELECT "{name}".enqueue('test.job', '1', '["{name}"]', key => 'k')"#);
        let id = app.query_one(&sql, &[]).await.unwrap().get::<_, &str>(0).into();
        runs.next(name).await.complete();
        ended(&node, &id, Status::Completed).await;
        if let Some(other) = earlier.replace(node) {
            assert_eq!(
                other.status(&id).await.unwrap_err().code,
                ErrorCode::AsyncOperationNotFound
            );
        }
    }
}

#[tokio::test]
async fn a_schema_with_an_applications_table_under_one_of_our_names_is_left_unchanged() {
    let Some(db) = Schema::new().await else { return };
    let name = &db.name;
    for table in ["meta", "steps"] {
        let sql = format!(
            "DROP SCHEMA {name} CASCADE; CREATE SCHEMA {name}; CREATE TABLE {name}.{table} (theirs text)"
        );
        db.app.batch_execute(&sql).await.unwrap();
        let error = refusal(db.database()).await;
        assert!(error.contains(&format!("\"{table}\" already exists")), "{error}");
        let tables = format!("SELECT count(*) FROM pg_tables WHERE schemaname = '{name}'");
        assert_eq!(number(&db.app, &tables).await, 1);
    }
}

#[tokio::test]
async fn a_role_without_ddl_serves_once_another_has_migrated_and_granted() {
    let Some(cluster) = own_cluster() else { return };
    let admin = connect(&cluster.url()).await;
    admin.batch_execute("CREATE ROLE service LOGIN").await.unwrap();
    let service = Postgres::new(url_for("service", cluster.port()));
    assert!(refusal(service.clone()).await.contains("permission denied"));
    for database in [Postgres::new(cluster.url()), service.clone()] {
        let error = refusal(database.migrate_at_start(false)).await;
        assert!(error.contains("run `forrst migrate`"), "{error}");
    }
    assert_eq!(
        number(&admin, "SELECT count(*) FROM pg_namespace WHERE nspname = 'forrst'").await,
        0
    );

    Store::postgres(Postgres::new(cluster.url()).migrate_at_start(false)).migrate().await.unwrap();
    let service = service.migrate_at_start(false);
    assert!(refusal(service.clone()).await.contains("permission denied"));
    let manual = include_str!("../../../../docs/deployment.md");
    let grants: Vec<_> = manual.lines().filter(|line| line.ends_with(" TO service;")).collect();
    admin.batch_execute(&grants.concat()).await.unwrap();
    two_nodes_cooperate(|| unpolled(service.clone())).await;

    // With nothing to migrate, the default needs no more rights.
    let mut runs = Runs::new();
    let node = runs.start(unpolled(service.migrate_at_start(true)), Policy::new()).await;
    let name = "x".repeat(100_000);
    let id = submit(&node, &name).await;
    let run = runs.next(&name).await;
    run.op.step("saved", || async { Ok(()) }).await.unwrap();
    run.complete();
    ended(&node, &id, Status::Completed).await;
    assert_eq!(manage(&node, "delete", &id).await.result()["deleted"], true);
}
