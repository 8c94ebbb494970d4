//! Shows that the suite bites: a proxy in front of a sound server breaks one requirement, and the
//! case that is meant for it has to name that requirement.

mod asynchronous;
mod basics;
mod extensions;
mod proxy;

use forrst_conformance::Runner;
use forrst_server::Store;
use futures_util::{StreamExt, stream};

use self::proxy::{Fault, Passing};
use crate::support::{serve, sound_server, with_functions, with_receiver};

struct Violation {
    case: &'static str,
    requirement: &'static str,
    fault: Fault,
}

/// A violation made by changing responses.
const fn answering(
    case: &'static str,
    requirement: &'static str,
    change: fn(&mut Passing),
) -> Violation {
    Violation { case, requirement, fault: Fault { request: |_| {}, response: change } }
}

/// A violation made by changing requests before the server sees them.
const fn asking(
    case: &'static str,
    requirement: &'static str,
    change: fn(&mut serde_json::Value),
) -> Violation {
    Violation { case, requirement, fault: Fault { request: change, response: |_| {} } }
}

#[derive(Debug, Clone, Copy)]
enum Mode {
    TestService,
    Function,
}

async fn assert_caught(violations: &[Violation], mode: Mode) {
    assert!(!violations.is_empty());
    let runs = violations.iter().map(|Violation { case, requirement, fault }| async move {
        let url = proxy::start(serve(sound_server(Store::memory())).await, *fault).await;
        let profile = match mode {
            Mode::TestService => with_receiver(),
            Mode::Function => with_functions(),
        };
        let report =
            Runner::new(url).profile(profile).filter(*case).strict(true).run().await.unwrap();
        let own = report.cases().iter().find(|it| it.name == *case).expect(case);
        let named = own.finding.as_ref().and_then(|finding| finding.requirement);
        let caught = named == Some(requirement)
            && own.requirements.contains(requirement)
            && !report.succeeded();
        (!caught).then(|| {
            format!("{case} missed the violation of {requirement} in {mode:?} mode:\n{report}")
        })
    });
    let missed: Vec<_> =
        stream::iter(runs).buffer_unordered(12).filter_map(async |it| it).collect().await;
    assert!(missed.is_empty(), "{}", missed.join("\n"));
}
