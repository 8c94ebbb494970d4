//! The runner and the client against `python/server.py`, which shares no code with them.

use std::{
    io::{BufRead, BufReader, ErrorKind},
    process::{Child, Command, Stdio},
    time::Duration,
};

use forrst_client::{Client, Error, Function, Spelling, Status};
use forrst_conformance::{Outcome, Profile, Report, Runner, Subject};
use futures_util::TryStreamExt;
use serde_json::{Value, json};

const BAKE: Function<Value, Value> = Function::new("bakery.bake", "1.0.0");
const PROVE: Function<Value, Value> = Function::new("bakery.prove", "1.0.0");
const BURN: Function<Value, Value> = Function::new("bakery.burn", "1.0.0");
const PATIENCE: Duration = Duration::from_secs(60);

/// The server's process, which ends when this is dropped.
struct Bakery {
    process: Child,
    url: String,
}

impl Bakery {
    fn open() -> Option<Self> {
        let mut python = Command::new("python3");
        python.arg(concat!(env!("CARGO_MANIFEST_DIR"), "/python/server.py"));
        let process = match python.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn() {
            Err(error) if error.kind() == ErrorKind::NotFound => {
                return forrst_testkit::not_run("python3");
            }
            process => process.unwrap(),
        };
        let mut bakery = Self { process, url: String::new() };
        let mut lines = BufReader::new(bakery.process.stdout.take().unwrap()).lines();
        bakery.url = lines.next().expect("the server starts, on Python 3.10 or later").unwrap();
        Some(bakery)
    }

    fn runner(&self) -> Runner {
        Runner::new(&self.url).function("bakery.bake", loaves(3)).strict(true).timeout(PATIENCE)
    }

    fn client(&self) -> Client {
        Client::builder(&self.url).spelling(Spelling::Cline).build().unwrap()
    }
}

impl Drop for Bakery {
    fn drop(&mut self) {
        // This closes its standard input first.
        let _ = self.process.wait();
    }
}

fn loaves(count: u32) -> Value {
    json!({"loaves": count})
}

/// Asserts that the run succeeded, and that each requirement was checked by a case that passed.
fn assert_checked(report: &Report, requirements: &[&str]) {
    assert!(report.succeeded(), "{report}");
    let passed = report.cases().iter().filter(|case| case.outcome == Outcome::Passed);
    let checked: Vec<_> = passed.flat_map(|case| &case.checked).collect();
    let missed: Vec<_> = requirements.iter().filter(|it| !checked.contains(it)).collect();
    assert!(missed.is_empty(), "{missed:?} were not checked\n{report}");
}

#[tokio::test]
async fn one_function_is_enough_to_check_operations_and_keys() {
    let Some(bakery) = Bakery::open() else { return };
    let report = bakery.runner().run().await.unwrap();
    assert_checked(&report, &["ASYNC-001", "ASYNC-006", "ASYNC-010", "ASYNC-012", "ASYNC-018"]);
    assert_checked(&report, &["ASYNC-026", "ASYNC-027", "ASYNC-028", "ASYNC-030"]);
    assert_checked(&report, &["ASYNC-034", "ASYNC-035", "ASYNC-036", "ASYNC-037", "ASYNC-039"]);
    assert_checked(&report, &["IDEM-005", "IDEM-007", "IDEM-012", "IDEM-013"]);
}

#[tokio::test]
async fn a_profile_adds_failures_conflicts_and_callers() {
    let Some(bakery) = Bakery::open() else { return };
    let mut profile = Profile::default();
    profile.failing = Some(Subject::new("bakery.burn", loaves(1)));
    profile.other_arguments = Some(loaves(4));
    profile.result = Some(json!({"baked": 3}));
    profile.invalid_arguments = vec![json!({}), json!({"loaves": "three"})];
    profile.second_context.get_or_insert_default().insert("caller".into(), "second".into());
    let report = bakery.runner().profile(profile).run().await.unwrap();
    assert_checked(&report, &["ASYNC-022", "ASYNC-023", "ASYNC-041", "IDEM-011", "IDEM-015"]);
    assert_checked(&report, &["ENV-011", "ERR-008"]);
}

#[tokio::test]
async fn the_client_gets_a_result_in_either_spelling() {
    let Some(bakery) = Bakery::open() else { return };
    for client in [bakery.client(), Client::new(&bakery.url).unwrap()] {
        let result = client.call(BAKE, &loaves(5)).timeout(PATIENCE).await.unwrap();
        assert_eq!(result, json!({"baked": 5}));
    }
}

#[tokio::test]
async fn the_client_finds_an_operation_again_by_its_key() {
    let Some(bakery) = Bakery::open() else { return };
    let client = bakery.client();
    let first = client.start(BAKE, &loaves(2)).idempotency_key("monday").await.unwrap();
    let again = client.start(BAKE, &loaves(2)).idempotency_key("monday").await.unwrap();
    assert_eq!(again.id(), first.id());
    assert_eq!(again.wait().timeout(PATIENCE).await.unwrap(), json!({"baked": 2}));
}

#[tokio::test]
async fn the_client_reads_a_failure_from_a_record() {
    let Some(bakery) = Bakery::open() else { return };
    let handle = bakery.client().start(BURN, &loaves(1)).await.unwrap();
    let error = handle.wait().timeout(PATIENCE).await.unwrap_err();
    assert!(matches!(error, Error::Failed { .. }), "{error:?}");
    assert_eq!(error.errors()[0].code.to_string(), "BAKERY_BURNT");
}

#[tokio::test]
async fn the_client_cancels_operations_and_lists_them_over_several_pages() {
    let Some(bakery) = Bakery::open() else { return };
    let (client, mut cancelled) = (bakery.client(), Vec::new());
    client.start(BURN, &loaves(1)).await.unwrap();
    for count in 0..5 {
        let handle = client.start(PROVE, &loaves(count)).await.unwrap();
        handle.cancel().await.unwrap();
        let error = handle.wait().timeout(PATIENCE).await.unwrap_err();
        assert!(matches!(error, Error::Cancelled { .. }), "{error:?}");
        cancelled.push(handle.id().clone());
    }
    let listed = client.list().status(Status::Cancelled).page_size(2).map_ok(|item| item.id);
    assert_eq!(listed.try_collect::<Vec<_>>().await.unwrap(), cancelled);
}
