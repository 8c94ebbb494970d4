//! The roles of a PostgreSQL store, with the grants that the manual gave them for release 0.1.

use tokio_postgres::error::SqlState;

use super::site::{SERVE, Site};
use crate::support::{Server, exits};

const ENQUEUE: &str = "SELECT forrst.enqueue('conformance.work', '1.0.0')";
const ENQUEUE_WITH: &str = r#"SELECT forrst.enqueue_with('conformance.work', '1.0.0',
    '{"output": "labelled"}', run_at => now(), labels => '{"team": "a"}')"#;

async fn the_roles_work_after_a_migration_by(migrator: &str) {
    let Some(site) = Site::postgres().await else { return };
    let admin = site.session().await;
    admin
        .run(
            "DROP SCHEMA forrst CASCADE;
             CREATE ROLE owner LOGIN; CREATE ROLE service LOGIN; CREATE ROLE app LOGIN;
             CREATE ROLE stranger LOGIN; GRANT CREATE ON DATABASE postgres TO owner",
        )
        .await;
    exits(0, site.old(&["migrate"]).env("FORRST_STORE", site.url_of("owner"))).await;
    let owner = site.session_of("owner").await;
    owner
        .run(
            "GRANT USAGE ON SCHEMA forrst TO service, app, stranger;
             GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA forrst TO service;
             ALTER DEFAULT PRIVILEGES IN SCHEMA forrst
                 GRANT SELECT, INSERT, UPDATE, DELETE ON TABLES TO service;
             GRANT EXECUTE ON FUNCTION forrst.enqueue TO app",
        )
        .await;
    let app = site.session_of("app").await;
    let before = app.enqueue("before").await;

    exits(0, site.current(&["migrate"]).env("FORRST_STORE", site.url_of(migrator))).await;

    let after = app.enqueue("after").await;
    let labelled: String = app.0.query_one(ENQUEUE_WITH, &[]).await.unwrap().get(0);
    let mut serve = site.current(&SERVE);
    serve.arg("--no-migrate").env("FORRST_STORE", site.url_of("service"));
    let node = Server::spawn(&mut serve).await;
    let called = node.detach(r#"{"steps": 2, "output": "called"}"#).await;
    for (id, output) in
        [(before, "before"), (after, "after"), (labelled, "labelled"), (called, "called")]
    {
        assert_eq!(node.json(&["wait", &id]).await, output);
    }

    let unfit = "SELECT string_agg(relname, ', ') FROM pg_class
        WHERE relnamespace = 'forrst'::regnamespace AND relkind IN ('r', 'v')
        AND NOT (relowner = 'owner'::regrole AND (
            SELECT bool_and(has_table_privilege('service', pg_class.oid, it))
            FROM unnest(ARRAY['SELECT', 'INSERT', 'UPDATE', 'DELETE']) AS it))";
    assert_eq!(admin.0.query_one(unfit, &[]).await.unwrap().get::<_, Option<&str>>(0), None);
    // A function runs with its owner's rights, which must not become those of a superuser.
    let foreign = "SELECT count(*) FROM pg_proc
        WHERE pronamespace = 'forrst'::regnamespace AND proowner <> 'owner'::regrole";
    assert_eq!(admin.number(foreign).await, 0);
    let stranger = site.session_of("stranger").await;
    for (session, sql) in [
        (&stranger, ENQUEUE),
        (&stranger, ENQUEUE_WITH),
        (&app, "SELECT FROM forrst.ops"),
        (&app, "SELECT FROM forrst.operations"),
    ] {
        let error = session.0.batch_execute(sql).await.unwrap_err();
        assert_eq!(error.code(), Some(&SqlState::INSUFFICIENT_PRIVILEGE), "{sql}");
    }
    // The manual's grant names no parameters, so an overload would break it.
    owner.run("GRANT EXECUTE ON FUNCTION forrst.enqueue TO stranger").await;
    stranger.run(ENQUEUE).await;
}

#[tokio::test]
async fn the_roles_work_after_a_migration_by_the_owner() {
    the_roles_work_after_a_migration_by("owner").await;
}

/// The owner's default privileges do not apply to what another role makes.
#[tokio::test]
async fn the_roles_work_after_a_migration_by_a_superuser() {
    the_roles_work_after_a_migration_by("forrst").await;
}
