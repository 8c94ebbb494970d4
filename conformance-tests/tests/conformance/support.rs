//! A sound server to run against.

use forrst_conformance::{Callbacks, Outcome, Profile, Report, Runner, test_service};
use forrst_core::Function;
use forrst_server::{Builder, Service, Store};
use serde_json::{Value, json};

use crate::proxy::{self, Fault};

pub(crate) const SECRET: &str = "a secret for the tests";

/// Our server with the test service, which may send callbacks to loopback.
pub(crate) fn sound_server(store: Store) -> Builder {
    let builder = Service::builder("sound").store(store).callback_secret(SECRET);
    let builder = builder.webhook_key(format!("whsk_{}", "A".repeat(43)));
    let preview = Function::<Value, Value>::new("paper.preview", "1.0.0-alpha.1");
    let builder = builder.workers(64).function(preview, async |_, _| Ok(json!("a preview")));
    test_service::register(builder.callback_allow("127.0.0.1"))
}

/// Serves until the test's runtime ends, and returns the URL.
pub(crate) async fn serve(builder: Builder) -> String {
    listen(&builder.start().await.unwrap()).await
}

pub(crate) async fn listen(service: &Service) -> String {
    let server = service.bind("127.0.0.1:0").await.unwrap();
    let url = server.url();
    tokio::spawn(server.run_until(std::future::pending()));
    url
}

/// A profile that opens a receiver, and leaves the runner to find the test service.
pub(crate) fn with_receiver() -> Profile {
    let (mut profile, mut callbacks) = (Profile::default(), Callbacks::new("127.0.0.1:0"));
    callbacks.secret = Some(SECRET.to_owned());
    (profile.callbacks, profile.may_close_server) = (Some(callbacks), true);
    profile
}

/// A profile that names functions as it would for a server that has never heard of the runner.
pub(crate) fn with_functions() -> Profile {
    let echo = |version| json!({"name": "conformance.echo", "version": version, "result": {"version": version, "arguments": {}}});
    let nested = json!({"nested": [{"nothing": null}]});
    let file = json!({
        "function": {"name": "conformance.work", "version": "1.0.0", "arguments": {"duration_ms": 2000, "output": {"pages": 3}}},
        "result": {"pages": 3},
        "other_arguments": {"duration_ms": 2000, "output": {"pages": 4}},
        "invalid_arguments": [{"duration_ms": "long"}, {"fail": {"code": "A"}}, {"steps": 1001, "fail": {"code": "", "message": ""}}],
        "failing": {"name": "conformance.work", "arguments": {"fail": {"code": "NO_PAPER", "message": "the tray is empty"}}},
        "quick": {"name": "conformance.echo", "arguments": nested, "result": {"version": "*", "arguments": nested}},
        "others": [echo("1.0.0"), echo("2.0.0"), echo("3.0.0-beta.1"), {"name": "paper.preview", "version": "1.0.0-alpha.1", "result": "a preview"}],
        "context": {"caller": "first"},
        "second_context": {"caller": "second"},
        "callbacks": {"listen": "127.0.0.1:0", "secret": SECRET},
    });
    file.to_string().parse().unwrap()
}

pub(crate) fn without_callbacks() -> Profile {
    let mut profile = with_functions();
    profile.callbacks = None;
    profile
}

/// A run by profile against a sound server, through a proxy with that fault.
pub(crate) async fn behind(fault: Fault) -> Runner {
    let url = proxy::start(serve(sound_server(Store::memory())).await, fault).await;
    Runner::new(url).profile(without_callbacks())
}

pub(crate) fn outcomes<'a>(report: &'a Report, area: &'a str) -> impl Iterator<Item = Outcome> {
    report.cases().iter().filter(move |it| it.name.starts_with(area)).map(|it| it.outcome)
}
