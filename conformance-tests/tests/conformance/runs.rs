//! Whole runs: against our server on each store, and against servers that do not speak Forrst.

use std::{
    collections::BTreeSet,
    sync::{Arc, Mutex},
    time::Duration,
};

use forrst_conformance::{Callbacks, Outcome, Report, Runner};
use forrst_server::{Builder, Caller, Postgres, Service, Store};
use serde_json::json;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpListener,
};

use crate::{
    spec::binding_requirements,
    support::{listen, serve, sound_server, with_functions, with_receiver},
    violations::needing_its_extensions,
};

/// Asserts that no case is skipped, and that each checks what it lists or the report says otherwise.
async fn assert_spotless(server: Builder) {
    let (service, folder) = (server.start().await.unwrap(), tempfile::tempdir().unwrap());
    let (socket, mut profile) = (folder.path().join("forrst.sock"), with_receiver());
    tokio::spawn(service.bind_unix(&socket).await.unwrap().run());
    profile.socket = Some(socket);
    let runner = Runner::new(listen(&service).await).profile(profile).strict(true);
    let report = runner.timeout(Duration::from_secs(90)).run().await.unwrap();
    assert_eq!(report.count(Outcome::Passed), report.cases().len(), "{report}");
    assert!(report.succeeded());
    assert_only_unchecked(&report, &["VER-014"]);
}

/// Asserts that the report lists `gaps`, what no run of a sound server checks in full, and nothing else.
fn assert_only_unchecked(report: &Report, gaps: &[&str]) {
    let needing_trouble = ["HTTP-003", "RETRY-001", "SYS-022", "SYS-023"];
    let excused = binding_requirements().into_iter().filter(|it| it.1).map(|it| it.0);
    let expected: BTreeSet<_> =
        excused.chain(needing_trouble.iter().chain(gaps).map(|it| it.to_string())).collect();
    let listed: BTreeSet<_> =
        report.not_checked().iter().map(|it| it.requirement.to_owned()).collect();
    assert_eq!(listed, expected, "{report}");
}

#[tokio::test(flavor = "multi_thread")]
async fn our_server_on_sqlite_passes_every_case_and_a_run_by_profile_says_what_it_left_out() {
    let by_profile = async {
        let url = serve(sound_server(Store::memory()).failure_as_record(true)).await;
        let report = Runner::new(url).profile(with_functions()).strict(true).run().await.unwrap();
        assert!(report.succeeded(), "{report}");
        let counted =
            ["IDEM-001", "IDEM-005", "IDEM-012", "IDEM-013", "IDEM-015", "IDEM-016", "IDEM-017"];
        let others = ["DEADLINE-005", "DEADLINE-007", "ERR-010", "UNIX-001", "UNIX-002"];
        assert_only_unchecked(
            &report,
            &[&counted[..], &others, &needing_its_extensions()].concat(),
        );
    };
    let folder = tempfile::tempdir().unwrap();
    tokio::join!(
        assert_spotless(sound_server(Store::sqlite(folder.path().join("forrst.db")))),
        by_profile
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn our_server_on_postgres_passes_every_case_with_failures_as_records() {
    let Some(url) = forrst_testkit::postgres_url() else { return };
    let store = Store::postgres(Postgres::new(url).schema("forrst_conformance"));
    assert_spotless(sound_server(store).failure_as_record(true)).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_run_that_is_given_a_function_calls_no_other_and_cancels_only_its_own() {
    let called = Arc::new(Mutex::new(BTreeSet::new()));
    let noted = called.clone();
    let builder = sound_server(Store::memory()).authenticate(async |_| Ok(Caller::new("one")));
    let builder = builder.workers(500).authorize(move |_, call| {
        noted.lock().unwrap().insert(call.function);
        async { Ok(()) }
    });
    let server = builder.start().await.unwrap().bind("127.0.0.1:0").await.unwrap();
    let (url, client) = (server.url(), forrst_client::Client::new(server.url()).unwrap());
    tokio::spawn(server.run_until(std::future::pending()));
    let work = forrst_core::Function::<_, serde_json::Value>::new("conformance.work", "1.0.0");
    let bystander = client.start(work, &json!({"duration_ms": 3_600_000})).await.unwrap();

    let runner =
        Runner::new(url).function("conformance.work", with_functions().function.unwrap().arguments);
    let report = runner.timeout(Duration::from_secs(90)).run().await.unwrap();
    assert!(report.succeeded(), "{report}");
    let passed = |area| {
        report.cases().iter().any(|it| it.name.starts_with(area) && it.outcome == Outcome::Passed)
    };
    assert!(["async/cancel/", "async/list/", "idempotency/"].into_iter().all(passed), "{report}");
    assert_eq!(*called.lock().unwrap(), BTreeSet::from(["conformance.work".to_owned()]));
    assert!(!bystander.status().await.unwrap().status.is_final());
}

#[tokio::test]
async fn a_run_in_which_every_case_is_skipped_does_not_succeed() {
    let url = serve(Service::builder("bare")).await;
    let report = Runner::new(url).filter("callbacks/").run().await.unwrap();
    assert_eq!(report.count(Outcome::Skipped), report.cases().len());
    assert!(report.cases().iter().all(|case| case.reason.is_some()));
    assert!(!report.succeeded() && report.to_string().contains("could check nothing"));
    assert!(report.to_junit().contains(r#"failures="1""#));
}

/// Runs the envelope's cases against a server that reads a request, writes `answer` and closes; or,
/// without an answer, hangs.
async fn against(answer: Option<&'static str>, adjust: impl FnOnce(Runner) -> Runner) -> Report {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}/forrst", listener.local_addr().unwrap());
    tokio::spawn(async move {
        while let Ok((mut stream, _)) = listener.accept().await {
            tokio::spawn(async move {
                let _ = stream.read(&mut [0; 65536]).await;
                if let Some(answer) = answer {
                    let _ = stream.write_all(answer.as_bytes()).await;
                    let _ = stream.shutdown().await;
                }
                let _ = stream.read_to_end(&mut Vec::new()).await;
            });
        }
    });
    adjust(Runner::new(url).filter("envelope/")).run().await.unwrap()
}

const HTML: &str =
    "HTTP/1.1 502 Bad Gateway\r\ncontent-type: text/html\r\n\r\n<h1>Bad \x1b[2J& gateway</h1>";

#[tokio::test]
async fn a_server_that_hangs_or_closes_the_connection_is_reported_once() {
    let hung = against(None, |runner| runner.timeout(Duration::from_millis(300))).await;
    assert!(hung.to_string().contains("expected a response within 300ms"), "{hung}");
    let closed = against(Some(""), |runner| runner).await;
    assert!(closed.to_string().contains("connection closed"), "{closed}");
    for report in [hung, closed] {
        assert_eq!((report.count(Outcome::Failed), report.count(Outcome::Passed)), (1, 0));
        assert!(!report.succeeded() && !report.reached_server());
    }
}

#[tokio::test]
async fn a_failure_shows_the_requirement_and_the_exchange_with_nothing_raw_or_secret() {
    let mut profile = forrst_conformance::Profile::default();
    profile.headers.insert("Authorization".into(), "Bearer hunter2".into());
    let report = against(Some(HTML), |runner| runner.profile(profile)).await;
    assert!(!report.succeeded() && report.reached_server());
    let (text, junit) = (report.to_string(), report.to_junit());
    for part in ["ENV-0", "(MUST)", "expected ", "POST", "HTTP 502", r"<h1>Bad \u{1b}[2J& gateway"]
    {
        assert!(text.contains(part), "{part} is not in {text}");
    }
    assert!(junit.contains(r"&lt;h1&gt;Bad \u{1b}[2J&amp; gateway"), "{junit}");
    let json = serde_json::to_string(&report).unwrap();
    assert!([text, junit, json].iter().all(|it| !it.contains("hunter2") && !it.contains('\x1b')));
}

#[tokio::test]
async fn a_known_failure_is_tolerated_and_its_pass_fails_the_run() {
    let failing = against(Some(HTML), |runner| runner).await;
    let name = failing.cases().iter().find(|it| it.outcome == Outcome::Failed).unwrap().name;
    let known = against(Some(HTML), |runner| runner.known_failing(name)).await;
    assert_eq!(known.count(Outcome::KnownFailure), 1);
    assert_eq!(known.count(Outcome::Failed), failing.count(Outcome::Failed) - 1);

    let sound = Runner::new(serve(sound_server(Store::memory())).await).filter("envelope/");
    let report = sound.clone().known_failing(name).run().await.unwrap();
    assert!(report.count(Outcome::UnexpectedPass) == 1 && !report.succeeded(), "{report}");
    let mistyped = sound.known_failing("envelope/no-such-case").run().await.unwrap_err();
    assert!(mistyped.to_string().contains("no case has that name"));
}

#[tokio::test]
async fn a_receiver_that_cannot_listen_stops_the_run() {
    let taken = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let (address, mut profile) = (taken.local_addr().unwrap().to_string(), with_receiver());
    profile.callbacks = Some(Callbacks::new(&address));
    let error = Runner::new(format!("http://{address}")).profile(profile).run().await.unwrap_err();
    assert!(
        error.to_string().contains(&format!("cannot listen for callbacks on {address:?}")),
        "{error}"
    );
}
