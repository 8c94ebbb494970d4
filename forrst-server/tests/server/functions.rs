//! Registering functions, and calling them with no socket.

use std::{
    collections::BTreeMap,
    io,
    sync::{
        Arc,
        atomic::{AtomicU32, Ordering::Relaxed},
    },
    time::Duration,
};

use forrst_server::{
    Builder, Call, Context, Error, ErrorCode, Function, Limits, Operation, Policy, Service,
    StartError, Status, Trace,
};
use serde_json::{Value, json};

use crate::support::{Backend, Log, on_each_store, request, soon};

on_each_store!(
    each_function_gets_the_state_given_before_it,
    the_text_of_a_foreign_error_or_a_panic_is_logged_and_not_sent,
    submit_returns_the_id_of_a_stored_operation,
    a_local_call_follows_an_operation_to_its_result_or_error,
    each_call_and_each_attempt_has_a_span,
);

const INLINE: Function<Value, Value> = Function::new("test.inline", "1.0.0");
const WORK: Function<Value, Value> = Function::new("test.work", "1.0.0");

/// Adds a function that returns its version.
fn with(builder: Builder, name: &'static str, version: &'static str) -> Builder {
    builder.function(Function::new(name, version), move |_, ()| async move { Ok(version) })
}

fn bare() -> Builder {
    Service::builder("test")
}

#[tokio::test]
async fn a_version_matches_exactly_and_defaults_to_the_highest_release() {
    let versions = ["1.10.0", "2.0.0-beta.1", "1.9.0"];
    let builder = versions.into_iter().fold(bare(), |builder, it| with(builder, "f", it));
    let service = with(builder, "early", "0.1.0-alpha").start().await.unwrap();
    let call = async |name, version: Option<&str>| {
        let mut draft = request(name, json!({}));
        draft.0["call"]["version"] = json!(version);
        draft.send(&service).await
    };
    assert_eq!(call("f", None).await.result(), "1.10.0");
    for version in versions {
        assert_eq!(call("f", Some(version)).await.result(), version);
    }
    let missing = call("f", Some("1.9.1")).await;
    assert_eq!(missing.fault().0, "VERSION_NOT_FOUND");
    let details = json!({
        "function": "f", "requested_version": "1.9.1",
        "available_versions": ["1.9.0", "1.10.0", "2.0.0-beta.1"],
    });
    assert_eq!(missing.0["errors"][0]["details"], details);
    assert_eq!(call("early", None).await.fault().0, "VERSION_NOT_FOUND");
}

async fn each_function_gets_the_state_given_before_it(db: Backend) {
    let counter = Arc::new(AtomicU32::new(7));
    let service = db
        .node()
        .state("first")
        .function(INLINE, |call: Call<&'static str>, _| async move { Ok(json!(call.state())) })
        .state(counter.clone())
        .operation(WORK, |op: Operation<Arc<AtomicU32>>, _| async move {
            Ok(json!(op.state().fetch_add(1, Relaxed)))
        });
    let service = service.start().await.unwrap();
    assert_eq!(service.call(INLINE, &json!({})).await.unwrap(), "first");
    assert_eq!(soon(service.call(WORK, &json!({}))).await.unwrap(), 7);
    assert_eq!(counter.load(Relaxed), 8);
}

/// Fails as `how` says, with `secret` as the text. A panic here comes before there is a future.
fn misbehave(given: Value) -> impl Future<Output = Result<Value, Error>> {
    assert!(given["how"] != "early", "{}", given["secret"]);
    async move {
        tokio::task::yield_now().await;
        assert!(given["how"] != "late", "{}", given["secret"]);
        if given["how"] == "error" {
            Err(io::Error::other(given["secret"].to_string()))?;
        }
        Ok(json!("fine"))
    }
}

async fn the_text_of_a_foreign_error_or_a_panic_is_logged_and_not_sent(db: Backend) {
    let log = Log::capture();
    let node = db.node().function(INLINE, |_, given| misbehave(given));
    let node = node.operation_with(WORK, |_, given| misbehave(given), Policy::new().attempts(1));
    let service = node.start().await.unwrap();
    for function in [INLINE.name(), WORK.name()] {
        for how in ["error", "early", "late"] {
            let secret = log.marker();
            let draft = request(function, json!({"how": how, "secret": secret}));
            let reply = soon(draft.send(&service)).await;
            assert_eq!(reply.fault().0, "INTERNAL_ERROR");
            assert!(!reply.0.to_string().contains(&secret), "{reply:?}");
            assert_eq!(log.lines_with(&secret).len(), 1, "{function}, {how}");
        }
        assert_eq!(soon(request(function, json!({})).send(&service)).await.result(), "fine");
    }
}

#[tokio::test]
async fn a_result_that_is_too_large_or_no_json_is_an_error_not_to_retry() {
    let mut limits = Limits::default();
    limits.result_bytes = 10;
    let service = bare()
        .limits(limits)
        .function(INLINE, |_, given| async move { Ok(given["text"].clone()) })
        .function(Function::new("odd", "1.0.0"), |_, ()| async {
            Ok(BTreeMap::from([((1, 2), 3)]))
        });
    let service = service.start().await.unwrap();
    assert_eq!(service.call(INLINE, &json!({"text": "12345678"})).await.unwrap(), "12345678");
    let large = service.call(INLINE, &json!({"text": "123456789"})).await.unwrap_err();
    assert_eq!(large.code, ErrorCode::ResultTooLarge);
    let odd = request("odd", json!({})).send(&service).await;
    assert_eq!((odd.fault().0, &odd.data("retry")["allowed"]), ("INTERNAL_ERROR", &json!(false)));
}

#[tokio::test]
async fn a_mistake_is_refused_at_start_up_by_name() {
    let scalar = Function::<u32, ()>::new("scalar", "1.0.0");
    for (builder, words) in [
        (with(with(bare(), "same", "1.0.0"), "same", "1.0"), ["same", "twice"]),
        (with(bare(), "forrst.mine", "1.0.0"), ["forrst.mine", "protocol"]),
        (with(bare(), "urn:cline:forrst:fn:ping", "2.0.0"), ["fn:ping", "protocol"]),
        (with(bare(), "two words", "1.0.0"), ["two words", "letters"]),
        (with(bare(), "", "1.0.0"), ["\"\"", "1 to 255"]),
        (with(bare(), "named", "one"), ["named", "version one"]),
        (bare().function(scalar, |_, _| async { Ok(()) }), ["scalar", "struct"]),
        (bare().operation(WORK, |_, it| async { Ok(it) }), ["test.work", "add `.store("]),
        (bare().authorize(|_, _| async { Ok(()) }), ["authorize", "authenticate"]),
        (bare().health_check("self", || async { Default::default() }), ["self", "taken"]),
        (bare().lease(Duration::ZERO), ["lease", "at least"]),
    ] {
        let Err(StartError::Config { message, .. }) = builder.start().await else {
            panic!("no mistake of configuration was found for {words:?}");
        };
        assert!(words.iter().all(|word| message.contains(word)), "{message}");
    }
}

#[tokio::test]
async fn a_service_without_a_store_has_nothing_that_needs_one() {
    let name = "urn:acme:forrst:fn:orders:create";
    let service = with(bare(), name, "1.0.0").start().await.unwrap();
    assert_eq!(request(name, json!({})).send(&service).await.result(), "1.0.0");
    for function in ["status", "cancel", "list"] {
        let draft = request(&format!("urn:cline:forrst:ext:async:fn:{function}"), json!({}));
        assert_eq!(draft.send(&service).await.fault().0, "FUNCTION_NOT_FOUND");
    }
    for extension in ["async", "idempotency", "priority"] {
        let reply = request(name, json!({})).with(extension, json!({})).send(&service).await;
        assert_eq!(reply.fault().0, "EXTENSION_NOT_SUPPORTED");
    }
    let status = service.status(&"op_1".into()).await;
    assert_eq!(status.unwrap_err().code, ErrorCode::ExtensionNotSupported);
}

async fn submit_returns_the_id_of_a_stored_operation(db: Backend) {
    let node = db.node().workers(0).operation(WORK, |_, it| async { Ok(it) });
    let service = node.function(INLINE, |_, it| async { Ok(it) }).start().await.unwrap();
    let submit = || service.submit(WORK, &json!({})).idempotency_key("k");
    let id = submit().await.unwrap();
    assert_eq!(service.status(&id).await.unwrap().status, Status::Pending);
    assert_eq!(submit().await.unwrap(), id);
    service.cancel(&id).await.unwrap();
    assert_eq!(submit().await.unwrap(), id);

    let deep = (0..110).fold(json!({}), |inner, _| json!({"a": inner}));
    for (function, arguments, code) in [
        (INLINE, json!({}), ErrorCode::ExtensionNotApplicable),
        (Function::new("test.other", "1.0.0"), json!({}), ErrorCode::FunctionNotFound),
        (WORK, json!({"text": "x".repeat(1 << 20)}), ErrorCode::InvalidArguments),
        (WORK, json!(5), ErrorCode::InvalidRequest),
        (WORK, deep, ErrorCode::InvalidRequest),
    ] {
        assert_eq!(service.submit(function, &arguments).await.unwrap_err().code, code);
    }
    assert_eq!(db.number("SELECT count(*) FROM {ops}").await, 1);
}

async fn a_local_call_follows_an_operation_to_its_result_or_error(db: Backend) {
    for wait in [Duration::ZERO, Duration::MAX] {
        let node = db.node().async_wait(wait).operation(WORK, |op: Operation, _| async move {
            let stock = op.context().get("stock").cloned();
            stock.ok_or_else(|| Error::new("OUT_OF_STOCK", "none left"))
        });
        let service = node.start().await.unwrap();
        let mut context = Context::default();
        context.insert("stock", 3);
        assert_eq!(soon(service.call(WORK, &json!({})).context(context)).await.unwrap(), 3);
        let error = soon(service.call(WORK, &json!({}))).await.unwrap_err();
        assert_eq!((error.code.as_str(), error.message.as_str()), ("OUT_OF_STOCK", "none left"));
    }
}

async fn each_call_and_each_attempt_has_a_span(db: Backend) {
    let log = Log::capture();
    let inline = |_, it| async {
        tracing::info!("inside");
        Ok(it)
    };
    let work = |op: Operation, _| async move {
        tracing::info!("inside");
        if op.attempt() == 1 { Err("once".into()) } else { Ok(json!(op.id())) }
    };
    let policy = Policy::new().backoff(Duration::from_millis(1), Duration::from_millis(1));
    let node = db.node().function(INLINE, inline).operation_with(WORK, work, policy);
    let (service, trace_id) = (node.start().await.unwrap(), log.marker());
    let call = |function| service.call(function, &json!({})).trace(Trace::new(&trace_id, "s"));
    call(INLINE).await.unwrap();
    let id = soon(call(WORK)).await.unwrap();

    let mut lines = log.lines_with(&trace_id);
    lines.retain(|line| line.ends_with("inside"));
    let attempt = format!("attempt{{operation_id={}", id.as_str().unwrap());
    let expected = [
        ["call{function=\"test.inline\"", "request_id="],
        [&attempt, "attempt=1"],
        [&attempt, "attempt=2"],
    ];
    assert_eq!(lines.len(), expected.len(), "{lines:?}");
    for (line, parts) in lines.iter().zip(expected) {
        assert!(parts.iter().all(|part| line.contains(part)), "{line}");
    }
}
