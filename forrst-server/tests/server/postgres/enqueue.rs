//! Submitting in SQL, within the application's own transaction.

use std::time::Duration;

use forrst_client::Client;
use forrst_server::{
    Caller, ErrorCode, Function, Limits, Operation, OperationId, Policy, Priority, RawJson, Status,
};
use tokio_postgres::error::{DbError, SqlState};

use super::{HOUR, Schema, connect, number, own_cluster, unpolled, url_for};
use crate::support::{
    eventually,
    jobs::{JOB, JOB_2, Runs, ended, job, per_initial, submit},
    soon,
};

const ECHO: Function<RawJson, RawJson> = Function::new("test.echo", "1.0.0");

async fn echo(_: Operation, arguments: RawJson) -> Result<RawJson, forrst_server::Error> {
    Ok(arguments)
}

impl Schema {
    /// `parameters` is SQL.
    async fn enqueue(&self, parameters: &str) -> Result<OperationId, Box<DbError>> {
        let sql = format!("SELECT {}.enqueue({parameters})", self.name);
        match soon(self.app.query_one(&sql, &[])).await {
            Ok(row) => Ok(row.get::<_, &str>(0).into()),
            Err(error) => Err(Box::new(error.as_db_error().unwrap().clone())),
        }
    }

    async fn enqueue_job(&self, name: &str, more: &str) -> OperationId {
        self.enqueue(&format!(r#"'test.job', '1.0.0', '{{"name":"{name}"}}'{more}"#)).await.unwrap()
    }

    async fn run(&self, sql: &str) {
        self.app.batch_execute(sql).await.unwrap();
    }
}

#[tokio::test]
async fn a_commit_runs_the_operation_and_a_rollback_leaves_nothing() {
    let Some(db) = Schema::new().await else { return };
    let mut runs = Runs::new();
    let node = runs.start(db.node(), Policy::new()).await;
    db.run("BEGIN").await;
    let undone = db.enqueue_job("undone", ", key => 'k'").await;
    db.run("ROLLBACK").await;
    assert_eq!(db.operations().await, 0);
    assert_eq!(node.status(&undone).await.unwrap_err().code, ErrorCode::AsyncOperationNotFound);

    db.run("BEGIN").await;
    let id = db.enqueue_job("kept", ", key => 'k'").await;
    submit(&node, "meanwhile").await;
    runs.next("meanwhile").await.complete();
    assert_eq!(node.status(&id).await.unwrap_err().code, ErrorCode::AsyncOperationNotFound);
    db.run("COMMIT").await;
    let run = runs.next("kept").await;
    assert_eq!((run.op.id(), run.op.attempt()), (&id, 1));
    run.complete();
    assert_eq!(ended(&node, &id, Status::Completed).await.result.unwrap().as_str(), r#""kept""#);
}

#[tokio::test]
async fn version_caller_tenant_and_priority_reach_the_operation() {
    let Some(db) = Schema::new().await else { return };
    let levels = ["bulk", "low", "normal", "high", "critical"];
    for level in levels {
        let parameters = format!(
            r#"function => 'test.job', version => '2', arguments => '{{"name":"{level}"}}',
               caller => 'o''brien', tenant => 'müller', key => '{level}', priority => '{level}'"#
        );
        db.enqueue(&parameters).await.unwrap();
    }
    let mut runs = Runs::new();
    let node = runs.register(db.node().workers(1), JOB_2, Policy::new()).start().await.unwrap();
    for level in levels.into_iter().rev() {
        let run = runs.next(level).await;
        let caller = run.op.caller().unwrap();
        assert_eq!((caller.id(), caller.tenant()), ("o'brien", Some("müller")));
        assert_eq!(node.status(run.op.id()).await.unwrap().version.unwrap().to_string(), "2.0.0");
        run.complete();
    }
}

#[tokio::test]
async fn invalid_arguments_fail_their_operation_and_no_other() {
    let Some(db) = Schema::new().await else { return };
    let mut limits = Limits::default();
    limits.request_bytes = 4096;
    let deep = format!(r#"{{"name":{}{}}}"#, "[".repeat(500), "]".repeat(500));
    let long = format!(r#"{{"name":"{}"}}"#, "x".repeat(4096));
    let cases = [
        ("{}", "name"),
        (r#"{"name":7}"#, "name"),
        (r#"{"name":1e999}"#, "name"),
        (r#"{"name":"\ud800"}"#, "name"),
        (r#"["a","b"]"#, "at most 1"),
        (&deep, "name"),
        (&long, "4096 bytes"),
    ];
    let mut ids = Vec::new();
    for (arguments, _) in cases {
        ids.push(db.enqueue(&format!("'test.job', '1', '{arguments}'")).await.unwrap());
    }
    db.enqueue_job("valid", "").await;
    let mut runs = Runs::new();
    let node = runs.start(db.node().limits(limits), Policy::new()).await;
    runs.next("valid").await.complete();
    for (id, (arguments, cause)) in ids.iter().zip(cases) {
        let record = ended(&node, id, Status::Failed).await;
        assert_eq!(
            (&record.errors[0].code, record.started_at),
            (&ErrorCode::InvalidArguments, None)
        );
        assert!(record.errors[0].message.contains(cause), "{arguments}: {record:?}");
    }
}

#[tokio::test]
async fn a_bad_parameter_raises_an_error_that_names_it() {
    let Some(db) = Schema::new().await else { return };
    for (parameters, name) in [
        ("NULL, '1'", "function"),
        ("'', '1'", "function"),
        ("'a@b', '1'", "function"),
        ("repeat('a', 256), '1'", "function"),
        ("'f', NULL", "version"),
        ("'f', 'latest'", "version"),
        ("'f', '01.0.0'", "version"),
        ("'f', E'1.0.0\\n'", "version"),
        ("'f', '1', '7'", "arguments"),
        ("'f', '1', 'null'", "arguments"),
        ("'f', '1', caller => E'a\\nb'", "caller"),
        ("'f', '1', tenant => repeat('é', 128)", "tenant"),
        ("'f', '1', key => ''", "key"),
        ("'f', '1', key => repeat('k', 256)", "key"),
        ("'f', '1', priority => 'urgent'", "priority"),
    ] {
        let error = db.enqueue(parameters).await.unwrap_err();
        assert_eq!(error.code(), &SqlState::INVALID_PARAMETER_VALUE, "{parameters}");
        assert!(error.message().contains(name), "{parameters}: {error}");
    }
    let error = db.enqueue("'f', '1', '{'").await.unwrap_err();
    assert!(error.message().contains("json"), "{error}");
    assert_eq!(db.operations().await, 0);
}

#[tokio::test]
async fn a_key_is_shared_with_calls_over_http() {
    let Some(db) = Schema::new().await else { return };
    let node = Runs::new().start(db.node().workers(0), Policy::new()).await;
    let server = node.bind("127.0.0.1:0").await.unwrap();
    let client = Client::new(server.url()).unwrap();
    tokio::spawn(server.run_until(std::future::pending()));
    let over_http = async |name: &str, key: &str| {
        let started = client.start(JOB, &job(name)).idempotency_key(key).await;
        started.map(|operation| operation.id().clone())
    };
    let first = db.enqueue_job("a", ", key => 'ключ'").await;
    assert_eq!(over_http("a", "ключ").await.unwrap(), first);
    let conflict = over_http("b", "ключ").await.unwrap_err();
    assert!(conflict.to_string().contains("other arguments"), "{conflict}");

    // Arguments of this size are kept in a table of their own.
    for name in ["b".to_owned(), "b".repeat(100_000)] {
        let key = name.len().to_string();
        let first = over_http(&name, &key).await.unwrap();
        assert_eq!(db.enqueue_job(&name, &format!(", key => '{key}'")).await, first);
    }

    let owned = db.enqueue_job("a", ", key => 'ключ', caller => 'ann', tenant => 'acme'").await;
    let call = node.submit(JOB, &job("a")).caller(Caller::new("ann").with_tenant("acme"));
    assert_eq!(call.idempotency_key("ключ").await.unwrap(), owned);
    assert_eq!(db.operations().await, 4);
}

#[tokio::test]
async fn a_key_with_other_arguments_is_a_conflict() {
    let Some(db) = Schema::new().await else { return };
    let with =
        async |arguments: &str| db.enqueue(&format!("'f', '1', '{arguments}', key => 'k'")).await;
    let id = with(r#"{"a":1,"b":2}"#).await.unwrap();
    assert_eq!(with(r#" { "b": 2, "a": 1 } "#).await.unwrap(), id);
    // The last two are JSON that jsonb cannot hold.
    for other in [r#"{"a":2}"#, r#"{"a":"\u0000"}"#, r#"{"a":1e999999}"#] {
        let error = with(other).await.unwrap_err();
        assert_eq!(error.code(), &SqlState::UNIQUE_VIOLATION, "{other}: {error}");
        assert!(error.message().starts_with("IDEMPOTENCY_CONFLICT"), "{error}");
    }
    assert_eq!(db.operations().await, 1);
}

#[tokio::test]
async fn a_repeat_is_recognised_after_a_node_has_named_positional_arguments() {
    let Some(db) = Schema::new().await else { return };
    let mut runs = Runs::new();
    let _node = runs.start(db.node(), Policy::new()).await;
    let with = async |arguments: &str| {
        db.enqueue(&format!("'test.job', '1', '{arguments}', key => 'k'")).await
    };
    let id = with(r#"["a"]"#).await.unwrap();
    runs.next("a").await.complete();
    assert_eq!(with(r#"["a"]"#).await.unwrap(), id);
    assert_eq!(with(r#"["b"]"#).await.unwrap_err().code(), &SqlState::UNIQUE_VIOLATION);
}

#[tokio::test]
async fn a_key_in_an_open_transaction_costs_other_calls_nothing_but_time() {
    let Some(db) = Schema::new().await else { return };
    let node = db.node().workers(0).lease(Duration::from_secs(3));
    let node = Runs::new().start(node, Policy::new()).await;
    db.run("BEGIN").await;
    let id = db.enqueue_job("a", ", key => 'k'").await;
    let rival = || node.submit(JOB, &job("a")).idempotency_key("k").into_future();
    let (blocked, _) = soon(async { tokio::join!(rival(), submit(&node, "other")) }).await;
    assert_eq!(blocked.unwrap_err().code, ErrorCode::Unavailable);
    db.run("COMMIT").await;
    assert_eq!(rival().await.unwrap(), id);
    assert_eq!(db.operations().await, 2);
}

#[tokio::test]
async fn arguments_reach_the_handler_as_the_text_that_went_in() {
    let Some(db) = Schema::new().await else { return };
    let node = db.node().operation(ECHO, echo).start().await.unwrap();
    let text =
        r#"{"z": 1.10, "a":[1E2, 123456789012345678901234567890], "t":"\u0000 é 🦀 '); --\\"}"#;
    let parameters = format!("'test.echo', '1.0', $json${text}$json$, key => 'k'");
    let id = db.enqueue(&parameters).await.unwrap();
    assert_eq!(ended(&node, &id, Status::Completed).await.result.unwrap().as_str(), text);
    assert_eq!(db.enqueue(&parameters).await.unwrap(), id);

    let id = db.enqueue("'test.echo', '1', NULL, NULL, NULL, NULL, NULL").await.unwrap();
    assert_eq!(ended(&node, &id, Status::Completed).await.result.unwrap().as_str(), "{}");
}

#[tokio::test]
async fn the_policy_of_the_function_and_the_priority_cap_apply() {
    let Some(db) = Schema::new().await else { return };
    let policy = per_initial(1).attempts(2).cancellable(false).steps(["load"]).retention(HOUR);
    let mut runs = Runs::new();
    let node = runs.start(db.node().max_priority(Priority::Normal), policy).await;
    let first = db.enqueue_job("a1", "").await;
    let run = runs.next("a1").await;
    let second = db.enqueue_job("a2", "").await;
    db.enqueue_job("a3", ", priority => 'critical'").await;
    db.enqueue_job("b", "").await;
    runs.next("b").await.complete();
    assert_eq!(node.status(&second).await.unwrap().steps[0].title, "Load");
    assert_eq!(node.cancel(&first).await.unwrap_err().code, ErrorCode::AsyncCannotCancel);
    let applied = "max_attempts = 2 AND keep_ms = 3600000 AND key_ttl_ms = 3600000";
    let sql = format!("SELECT count(*) FROM {}.ops WHERE {applied}", db.name);
    assert_eq!(number(&db.app, &sql).await, 4);
    run.complete();
    runs.next("a2").await.complete();
    runs.next("a3").await.complete();
}

#[tokio::test]
async fn an_unknown_function_waits_for_a_node_that_knows_it_and_can_be_cancelled() {
    let Some(db) = Schema::new().await else { return };
    let mut runs = Runs::new();
    let old = runs.start(db.node(), Policy::new()).await;
    let unknown = db.enqueue(r#"'a.unknown', '1'"#).await.unwrap();
    let newer = db.enqueue(r#"'test.job', '2', '{"name":"newer"}'"#).await.unwrap();
    db.enqueue_job("known", "").await;
    runs.next("known").await.complete();
    for id in [&unknown, &newer] {
        assert_eq!(old.status(id).await.unwrap().status, Status::Pending);
    }
    old.cancel(&unknown).await.unwrap();
    ended(&old, &unknown, Status::Cancelled).await;
    let _new = runs.register(db.node(), JOB_2, Policy::new()).start().await.unwrap();
    runs.next("newer").await.complete();
    ended(&old, &newer, Status::Completed).await;
}

#[tokio::test]
async fn more_than_a_batch_in_one_transaction_all_run() {
    let Some(db) = Schema::new().await else { return };
    let _node = db.node().operation(ECHO, echo).start().await.unwrap();
    db.run(&format!("SELECT {}.enqueue('test.echo', '1') FROM generate_series(1, 350)", db.name))
        .await;
    let done = format!("SELECT count(*) FROM {}.ops WHERE status = 'completed'", db.name);
    eventually(async || (number(&db.app, &done).await == 350).then_some(())).await;
}

#[tokio::test]
async fn a_role_needs_usage_and_execute_and_gains_nothing_else() {
    let Some(cluster) = own_cluster() else { return };
    let mut runs = Runs::new();
    let _node = runs.start(unpolled(cluster.url()), Policy::new()).await;
    let admin = connect(&cluster.url()).await;
    admin
        .batch_execute("CREATE ROLE app LOGIN; GRANT USAGE ON SCHEMA forrst TO app")
        .await
        .unwrap();
    let app = connect(&url_for("app", cluster.port())).await;
    let denied = async |sql: &str| {
        let error = app.batch_execute(sql).await.unwrap_err();
        assert_eq!(error.code(), Some(&SqlState::INSUFFICIENT_PRIVILEGE), "{sql}");
    };
    let enqueue = r#"SELECT forrst.enqueue('test.job', '1', '{"name":"a"}', key => 'k')"#;
    denied(enqueue).await;
    admin.batch_execute("GRANT EXECUTE ON FUNCTION forrst.enqueue TO app").await.unwrap();
    app.batch_execute(&[enqueue; 2].join(";")).await.unwrap();
    runs.next("a").await.complete();
    denied("SELECT arguments FROM forrst.ops").await;
    denied("DELETE FROM forrst.ops").await;
}

#[tokio::test]
async fn a_hundred_huge_arguments_fail_and_what_follows_them_is_admitted() {
    let Some(db) = Schema::new().await else { return };
    let huge = "'test.job', '1.0.0', json_build_object('name', repeat('x', 2000000 + n))::text";
    db.run(&format!("SELECT {}.enqueue({huge}) FROM generate_series(1, 100) AS n", db.name)).await;
    db.enqueue_job("small", "").await;
    let mut runs = Runs::new();
    let _node = runs.start(db.node(), Policy::new()).await;
    runs.next("small").await;
    let failed = format!(
        "SELECT count(*) FROM {}.ops
         WHERE status = 'failed' AND outcome LIKE '%over the limit of 1048576 bytes%'",
        db.name
    );
    assert_eq!(number(&db.app, &failed).await, 100);
}
