//! The suite for clients passes ours, and fails each client that has one fault.

mod faulty;
mod ours;

use forrst_conformance::{ClientRunner, Outcome, Report};
use futures_util::future::join_all;

use crate::spec::client_requirements;

fn assert_spotless(report: &Report) {
    assert!(
        report.count(Outcome::Passed) == report.cases().len() && report.not_checked().is_empty(),
        "{report}"
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn our_client_passes_every_case() {
    assert_spotless(
        &ClientRunner::in_process(ours::perform).parallel(32).strict(true).run().await.unwrap(),
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_client_that_breaks_one_requirement_fails_and_is_told_which() {
    let with = |fault: &'static str| {
        ClientRunner::in_process(move |task| faulty::perform(fault, task)).strict(true)
    };
    let runs = client_requirements().into_iter().map(async |id| {
        let id: &'static str = id.leak();
        let report = with(id).filter(id).run().await.unwrap();
        let mut findings =
            report.cases().iter().flat_map(|it| it.finding.iter().chain(&it.further_findings));
        assert!(
            !report.succeeded() && findings.any(|it| it.requirement == Some(id)),
            "{id}\n{report}"
        );
    });
    let (sound, _) = tokio::join!(with("none").parallel(32).run(), join_all(runs));
    assert_spotless(&sound.unwrap());
}

#[cfg(unix)]
#[tokio::test]
async fn an_adapter_that_gives_no_report_is_shown_with_what_it_said() {
    let run = async |script: &str| {
        ClientRunner::new(["sh", "-c", script]).filter("steering/list").run().await
    };
    let error = run("echo no such module >&2; exit 3").await.unwrap_err().to_string();
    assert!(error.contains("no such module") && error.contains('3'), "{error}");
    let report =
        run(r#"grep -q list && echo it broke || echo '{"unsupported": true}'"#).await.unwrap();
    assert!(
        report.count(Outcome::Failed) == 1 && report.to_string().contains("it broke"),
        "{report}"
    );
    let report = run(r#"echo a log line; echo '{"unsupported": true}'; echo 7"#).await.unwrap();
    assert!(report.count(Outcome::Skipped) == 1 && !report.succeeded(), "{report}");
    assert!(
        ClientRunner::new(["./missing"])
            .run()
            .await
            .unwrap_err()
            .to_string()
            .contains("cannot start")
    );
}
