//! What providers do to a database: publications, read-only primaries and synchronous standbys.

use std::time::Duration;

use forrst_core::system::HealthStatus;
use forrst_server::{ErrorCode, Policy, Service, Status, Store};

use super::{connect, node, number, own_cluster, two_nodes_cooperate, unpolled};
use crate::support::{
    eventually,
    jobs::{JOB, Runs, ended, job, submit},
    soon,
};

const UNIDENTIFIED: &str = "SELECT count(*) FROM pg_class WHERE relkind = 'r'
    AND relnamespace = 'forrst'::regnamespace AND relreplident = 'd'
    AND NOT EXISTS (SELECT FROM pg_index WHERE indrelid = pg_class.oid AND indisprimary)";

#[tokio::test]
async fn a_publication_of_all_tables_may_cover_a_new_schema_and_an_older_one() {
    let Some(cluster) = own_cluster() else { return };
    let admin = connect(&cluster.url()).await;
    admin.batch_execute("CREATE PUBLICATION everything FOR ALL TABLES").await.unwrap();
    two_nodes_cooperate(|| unpolled(cluster.url())).await;
    assert_eq!(number(&admin, UNIDENTIFIED).await, 0);

    let released = include_str!("../../formats/1/postgres.sql").replace("forrst_dump", "forrst");
    admin.batch_execute(&format!("DROP SCHEMA forrst CASCADE; {released}")).await.unwrap();
    assert_eq!(number(&admin, UNIDENTIFIED).await, 1);
    soon(Store::postgres(cluster.url()).migrate()).await.unwrap();
    assert_eq!(number(&admin, UNIDENTIFIED).await, 0);
}

async fn health_becomes(service: &Service, wanted: HealthStatus) {
    eventually(async || (service.health().await.status == wanted).then_some(())).await;
}

#[tokio::test]
async fn on_a_read_only_primary_reads_go_on_and_writes_resume_by_themselves() {
    let Some(cluster) = own_cluster() else { return };
    let (admin, mut runs) = (connect(&cluster.url()).await, Runs::new());
    let url = format!("{}?target_session_attrs=read-write", cluster.url());
    let polling = |url: &str| node(url).poll_period(Duration::from_millis(50));
    let service = runs.start(polling(&url), Policy::new()).await;
    let id = submit(&service, "running").await;
    let run = runs.next("running").await;

    // This setting reaches new sessions only, and so does its end.
    let set = "ALTER DATABASE postgres SET default_transaction_read_only";
    admin.batch_execute(&format!("{set} = on")).await.unwrap();
    let cut =
        "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE application_name = 'forrst'";
    admin.batch_execute(cut).await.unwrap();
    health_becomes(&service, HealthStatus::Degraded).await;
    let late = runs.start(polling(&cluster.url()).workers(0), Policy::new()).await;
    for node in [&service, &late] {
        let record = eventually(async || node.status(&id).await.ok()).await;
        assert_eq!(record.status, Status::Processing);
        assert_eq!(
            node.submit(JOB, &job("refused")).await.unwrap_err().code,
            ErrorCode::Unavailable
        );
        let said = async || node.health().await.components.remove("database")?.message;
        eventually(async || said().await.filter(|it| it == "the store is read-only")).await;
    }

    run.complete();
    admin.batch_execute(&format!("{set} = off")).await.unwrap();
    assert_eq!(ended(&service, &id, Status::Completed).await.attempt, Some(1));
    health_becomes(&service, HealthStatus::Healthy).await;
    eventually(async || late.submit(JOB, &job("later")).await.ok()).await;
}

#[tokio::test]
async fn a_host_that_takes_writes_is_preferred_to_a_read_only_primary() {
    let (Some(fenced), Some(primary)) = (own_cluster(), own_cluster()) else { return };
    let set = "ALTER DATABASE postgres SET default_transaction_read_only = on";
    connect(&fenced.url()).await.batch_execute(set).await.unwrap();
    let both = primary.url().replace('@', &format!("@127.0.0.1:{},", fenced.port()));
    two_nodes_cooperate(|| unpolled(&both)).await;
}

#[tokio::test]
async fn an_acceptance_waits_for_a_synchronous_standby_whatever_the_role_says() {
    let Some(cluster) = own_cluster() else { return };
    let admin = connect(&cluster.url()).await;
    Store::postgres(cluster.url()).migrate().await.unwrap();
    let standby = async |name: &str| {
        let set = format!("ALTER SYSTEM SET synchronous_standby_names = '{name}'");
        admin.batch_execute(&set).await.unwrap();
        admin.batch_execute("SELECT pg_reload_conf()").await.unwrap();
    };
    for setting in ["off", "local"] {
        let url = format!("{}?options=-csynchronous_commit%3D{setting}", cluster.url());
        let service = Runs::new().start(unpolled(url).workers(0), Policy::new()).await;
        standby("absent").await;
        // The setting takes a moment to apply, and a submit before that is answered.
        let waiting = "SELECT count(*) FROM pg_stat_activity WHERE wait_event = 'SyncRep'";
        let submitting = async {
            for _ in 0..1000 {
                submit(&service, setting).await;
            }
        };
        tokio::select! {
            () = submitting => panic!("with {setting}, no commit waited for the standby"),
            () = eventually(async || (number(&admin, waiting).await > 0).then_some(())) => {}
        }
        standby("").await;
        eventually(async || (number(&admin, waiting).await == 0).then_some(())).await;
    }
}
