//! A sound server to run against.

use forrst_conformance::{Callbacks, Profile, Subject, test_service};
use forrst_server::{Builder, Service, Store};
use serde_json::json;

const SECRET: &str = "a secret for the tests";

/// Our server with the test service, which may send callbacks to loopback.
pub(crate) fn sound_server(store: Store) -> Builder {
    let builder = Service::builder("sound").store(store).callback_secret(SECRET);
    test_service::register(builder.callback_allow("127.0.0.1"))
}

/// Serves until the test's runtime ends, and returns the URL.
pub(crate) async fn serve(builder: Builder) -> String {
    let server = builder.start().await.unwrap().bind("127.0.0.1:0").await.unwrap();
    let url = server.url();
    tokio::spawn(server.run_until(std::future::pending()));
    url
}

/// A profile that opens a receiver, and leaves the runner to find the test service.
pub(crate) fn with_receiver() -> Profile {
    let (mut profile, mut callbacks) = (Profile::default(), Callbacks::new("127.0.0.1:0"));
    callbacks.secret = Some(SECRET.to_owned());
    profile.callbacks = Some(callbacks);
    profile
}

/// A profile that names functions as it would for a server that has never heard of the runner.
pub(crate) fn with_functions() -> Profile {
    let work = |arguments| Some(Subject::new("conformance.work", arguments));
    let mut profile = with_receiver();
    profile.function = work(json!({"duration_ms": 2000, "output": {"pages": 3}}));
    profile.other_arguments = Some(json!({"duration_ms": 2000, "output": {"pages": 4}}));
    profile.failing = work(json!({"fail": {"code": "NO_PAPER", "message": "the tray is empty"}}));
    profile.context.insert("caller".into(), "first".into());
    profile.second_context.get_or_insert_default().insert("caller".into(), "second".into());
    profile
}
