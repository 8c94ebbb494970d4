//! Whole runs by profile against servers as newcomers write them: some broken, some only unusual.

use std::{
    collections::BTreeSet,
    sync::{Arc, Mutex},
    time::Instant,
};

use forrst_conformance::{Outcome, Runner};
use forrst_server::{Service, Store};
use futures_util::future::join_all;
use serde_json::{Value, json};

use crate::{
    proxy::{Fault, Passing},
    support::{SECRET, behind, outcomes, serve, sound_server, with_functions, without_callbacks},
};

fn rewrite(document: &mut Value, from: &str, to: &str) {
    *document = document.to_string().replace(from, to).parse().unwrap();
}

#[tokio::test(flavor = "multi_thread")]
async fn a_server_that_never_accepts_fails_without_strict() {
    let ignoring_the_urn = |it: &mut Value| rewrite(it, "forrst:ext:async\"", "other:ext:async\"");
    let listing_another = |it: &mut Passing| rewrite(&mut it.body, "ext:async\"", "ext:asynk\"");
    let faults = [
        Fault::new(ignoring_the_urn, |_| {}),
        Fault::new(ignoring_the_urn, listing_another),
        Fault::new(|it| rewrite(it, "ext:async\"", "ext:asynk\""), listing_another),
        Fault::new(|_| {}, listing_another),
        Fault::new(|it| rewrite(it, "preferred", "prefered"), |_| {}),
    ];
    let runs = faults.map(async |fault| {
        let runner = behind(fault).await.filter("envelope/success").filter("async/life-cycle");
        let report = runner.run().await.unwrap();
        assert!(outcomes(&report, "async/").eq([Outcome::Failed]), "{report}");
        assert!(!report.succeeded() && report.to_string().contains("HTTP "), "{report}");
    });
    join_all(runs).await;
}

#[tokio::test]
async fn the_cases_of_a_required_extension_fail_where_they_would_be_skipped() {
    let hidden = Fault::new(
        |it| rewrite(it, "forrst:ext:tracing", "other:ext:tracing"),
        |it| rewrite(&mut it.body, "ext:tracing", "ext:traceing"),
    );
    let runner = behind(hidden).await.filter("envelope/success").filter("tracing/");
    assert!(runner.clone().require("deadline").run().await.unwrap().succeeded());
    for name in ["tracing", "urn:forrst:ext:tracing", "urn:cline:forrst:ext:tracing"] {
        let report = runner.clone().require(name).run().await.unwrap();
        assert!(outcomes(&report, "tracing/").eq([Outcome::Failed; 2]), "{report}");
    }
    let error = runner.require("traceing").run().await.unwrap_err().to_string();
    assert!(error.contains("\"traceing\"") && error.contains("simulation, tracing"), "{error}");

    // The server has the extension, but the run is given nothing to check it with.
    let idle = Runner::new(serve(Service::builder("idle").store(Store::memory())).await);
    let idle = idle.filter("envelope/success").filter("idempotency/finished");
    assert!(idle.clone().run().await.unwrap().succeeded());
    assert!(!idle.require("idempotency").run().await.unwrap().succeeded());
}

#[tokio::test]
async fn a_server_that_refuses_the_receiver_fails_only_if_callbacks_are_required() {
    let builder = Service::builder("strict").store(Store::memory()).callback_secret(SECRET);
    let url = serve(forrst_conformance::test_service::register(builder)).await;
    let runner = Runner::new(url).profile(with_functions()).filter("callbacks/");
    assert!(runner.clone().run().await.unwrap().succeeded());
    assert!(!runner.clone().require("callbacks").run().await.unwrap().succeeded());
    let unheard = runner.profile(without_callbacks()).require("callbacks").run().await.unwrap();
    assert!(!unheard.succeeded() && unheard.to_string().contains("--callback-listen"), "{unheard}");
}

#[tokio::test]
async fn what_the_profile_lacks_is_named_in_each_form_of_the_report() {
    let mut profile = without_callbacks();
    (profile.result, profile.invalid_arguments) = (None, Vec::new());
    let runner = Runner::new(serve(sound_server(Store::memory())).await).profile(profile);
    let report = runner.filter("ASYNC-018").filter("ERR-008").run().await.unwrap();
    assert!(report.succeeded(), "{report}");
    let (text, junit, json) = (report.to_string(), report.to_junit(), json!(report));
    for (id, partly, reason) in [
        ("ASYNC-018", true, "the profile has no result for conformance.work"),
        ("ERR-008", false, "the profile has no invalid_arguments"),
        ("ASYNC-013", false, "the runner cannot restart a server"),
        ("ENV-001", false, "the run left out a case"),
    ] {
        let has_both = |line: &str| line.contains(id) && line.contains(reason);
        assert!(text.lines().any(has_both) && junit.lines().any(has_both), "{id}\n{text}\n{junit}");
        let gap = json["not_checked"].as_array().unwrap().iter().find(|it| it["requirement"] == id);
        assert_eq!(
            gap.map(|it| (&it["partly"], &it["reason"])),
            Some((&partly.into(), &reason.into()))
        );
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn ids_from_the_clock_are_blamed_on_the_requirement_for_distinct_ids_alone() {
    // As in a map that is keyed by such ids, the last operation of a tick replaces the others. The
    // tick is long, so that calls collide on a busy machine too.
    let (began, named) = (Instant::now(), Arc::new(Mutex::new(Vec::<(String, String)>::new())));
    let asked = named.clone();
    let fault = Fault::new(
        move |it| {
            let named = asked.lock().unwrap();
            let id = it.pointer_mut("/call/arguments/operation_id");
            if let Some((id, pair)) =
                id.and_then(|id| named.iter().rfind(|it| *id == it.1).map(|it| (id, it)))
            {
                *id = pair.0.as_str().into();
            }
        },
        move |it| {
            let (mut named, mut text) = (named.lock().unwrap(), it.body.to_string());
            let real = it.data("async").and_then(|data| data["operation_id"].as_str());
            if let Some(real) = real.filter(|real| named.iter().all(|it| it.0 != *real)) {
                named.push((real.to_owned(), format!("op-{}", began.elapsed().as_millis() / 50)));
            }
            for (real, tick) in named.iter() {
                if text.contains(real) {
                    text = text.replace(real, tick);
                }
            }
            it.body = text.parse().unwrap();
        },
    );
    let report = behind(fault).await.strict(true).run().await.unwrap();
    let findings =
        report.cases().iter().flat_map(|it| it.finding.iter().chain(&it.further_findings));
    let blamed: BTreeSet<_> = findings.map(|it| it.requirement).collect();
    assert_eq!(blamed, BTreeSet::from([Some("ASYNC-008")]), "{report}");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_server_without_ping_has_its_envelope_and_http_checked_with_the_function() {
    let no_ping = || Fault::new(|it| rewrite(it, "fn:ping", "fn:pong"), |_| {});
    let runs = [true, false].map(async |has_quick| {
        let mut profile = without_callbacks();
        profile.quick.take_if(|_| !has_quick);
        let runner = behind(no_ping()).await.profile(profile);
        let report = ["envelope/", "http/", "versions/"].into_iter().fold(runner, Runner::filter);
        let report = report.strict(true).run().await.unwrap();
        assert_eq!(report.count(Outcome::Passed), report.cases().len(), "{report}");
    });
    join_all(runs).await;
}

#[tokio::test]
async fn a_passed_deadline_may_have_either_status() {
    for status in [408, 504] {
        let restate = move |it: &mut Passing| {
            if it.is("DEADLINE_EXCEEDED") {
                it.status = status;
            }
        };
        let runner = behind(Fault::new(|_| {}, restate)).await.filter("deadline/passed");
        let report = runner.filter("every-response/http").strict(true).run().await.unwrap();
        assert_eq!(report.count(Outcome::Passed), 2, "{report}");
    }
}

#[tokio::test]
async fn a_broken_should_hides_no_must() {
    // The first answer of the case has poor details, and the second is wrong.
    let fault = Fault::new(
        |_| {},
        |it| match it.request["protocol"]["version"].as_str() {
            Some("99.0.0") => it.fail(400, "INVALID_PROTOCOL_VERSION"),
            Some("1.0.0") => it.succeed(json!({})),
            _ => {}
        },
    );
    let report = behind(fault).await.filter("versions/other-major").run().await.unwrap();
    let case = &report.cases()[0];
    let named: Vec<_> =
        case.finding.iter().chain(&case.further_findings).map(|it| it.requirement).collect();
    assert_eq!(
        (case.outcome, &named[..]),
        (Outcome::Failed, &[Some("VER-002"), Some("VER-003")][..])
    );
}
