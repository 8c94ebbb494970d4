//! Shows that the suite bites: a proxy in front of a sound server breaks one clause of one
//! requirement, and the run has to fail and name that requirement.

mod asynchronous;
mod callbacks;
mod edits;
mod envelope;
mod errors;
mod extensions;
mod http;
mod idempotency;
mod limits;
mod list;
mod locks;
mod maintenance;
mod query;
mod rehearsals;
mod relay;
mod results;
mod seeds;
mod system;
mod unix;
mod webhooks;

use forrst_conformance::{Profile, Report, Runner};
use forrst_server::Store;
use futures_util::{StreamExt, stream};

use self::seeds::{Seeds, Violation};
use crate::{
    proxy,
    spec::binding_requirements,
    support::{serve, sound_server, with_functions, with_receiver},
};

fn sown(sowers: &[fn(&mut Seeds)]) -> Vec<Violation> {
    let mut seeds = Seeds::default();
    sowers.iter().for_each(|sow| sow(&mut seeds));
    seeds.violations
}

/// The slowest come first.
fn seen_by_profile() -> Vec<Violation> {
    sown(&[
        callbacks::sow,
        webhooks::sow,
        list::sow,
        idempotency::sow,
        asynchronous::sow,
        extensions::sow,
        envelope::sow,
        http::sow,
        errors::sow,
        system::sow,
        locks::sow,
        maintenance::sow,
        results::sow,
    ])
}

fn seen_by_the_test_service() -> Vec<Violation> {
    let mut all = seen_by_its_extensions();
    all.extend(sown(&[
        idempotency::sow_for_the_test_service,
        extensions::sow_for_the_test_service,
    ]));
    all
}

fn seen_by_its_extensions() -> Vec<Violation> {
    sown(&[
        locks::sow_for_the_test_service,
        maintenance::sow_for_the_test_service,
        results::sow_for_the_test_service,
        limits::sow,
        query::sow,
        rehearsals::sow,
    ])
}

/// The requirements that show only in the extensions which the test service has turned on.
pub(crate) fn needing_its_extensions() -> Vec<&'static str> {
    seen_by_its_extensions().iter().map(|it| it.requirement).collect()
}

async fn run(violation: &Violation, mut profile: Profile, filter: &str) -> Report {
    let url =
        proxy::start(serve(sound_server(Store::memory())).await, violation.fault.clone()).await;
    let folder = tempfile::tempdir().unwrap();
    profile.socket = Some(unix::bridge(folder.path(), url.clone()));
    let runner = Runner::new(url).profile(profile);
    runner.filter(filter).filter("every-response/").strict(true).run().await.unwrap()
}

async fn assert_caught(violations: Vec<Violation>, profile: fn() -> Profile) {
    let count = violations.len();
    let runs = violations.into_iter().map(|violation| async move {
        let Violation { requirement, case, place, .. } = violation;
        let report = run(&violation, profile(), case).await;
        let listing = report.cases().iter().filter(|it| it.requirements.contains(&requirement));
        let mut findings = listing.flat_map(|it| it.finding.iter().chain(&it.further_findings));
        let caught = findings.any(|it| it.requirement == Some(requirement)) && !report.succeeded();
        let text = report.to_string();
        let findings = text.split("\nRequirements not checked").next().unwrap();
        (!caught)
            .then(|| format!("MISSED: violation {place} of {requirement} in {case}\n{findings}"))
    });
    let runs = stream::iter(runs).map(tokio::spawn).buffer_unordered(32);
    let missed: Vec<_> = runs.filter_map(async |it| it.unwrap()).collect().await;
    assert!(missed.is_empty(), "{}\n{} of {count} were missed", missed.join("\n"), missed.len());
    println!("{count} violations were caught");
}

/// The runs of a sound server show that the report lists those which the pages excuse.
#[test]
fn every_requirement_has_a_violation_unless_no_run_can_check_it() {
    let violations: Vec<_> = [seen_by_profile(), seen_by_the_test_service(), sown(&[unix::sow])]
        .into_iter()
        .flatten()
        .collect();
    let mut wrong = binding_requirements();
    wrong
        .retain(|(id, is_excused)| *is_excused == violations.iter().any(|it| it.requirement == id));
    assert_eq!(wrong, []);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_run_by_profile_fails_for_each_violation_and_names_its_requirement() {
    let violations = seen_by_profile().into_iter().chain(sown(&[unix::sow]));
    assert_caught(violations.collect(), with_functions).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn what_only_the_test_service_shows_is_listed_as_not_checked_by_a_profile() {
    let listed = seen_by_the_test_service().into_iter().map(async |violation| {
        let report = run(&violation, with_functions(), violation.requirement).await;
        let gap = report.not_checked().iter().find(|it| it.requirement == violation.requirement);
        assert!(!report.succeeded() || gap.unwrap().reason.contains("test service"), "{report}");
    });
    let caught = assert_caught(seen_by_the_test_service(), with_receiver);
    tokio::join!(futures_util::future::join_all(listed), caught);
}
