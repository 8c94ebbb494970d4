//! Generates documents in the form that is sent. They are built as plain JSON, not from the types
//! under test, so a misnamed or dropped member shows.

use forrst_core::Timestamp;
use proptest::{collection, option, prelude::*, sample::select};
use serde_json::{Value, json};

use crate::{merged, protocol};

pub(crate) type Json = BoxedStrategy<Value>;

/// An object with each of the first members, and any of those after the semicolon.
macro_rules! object {
    ($($name:ident: $value:expr),* $(; $($maybe:ident: $optional:expr),*)?) => {
        members(vec![
            $((stringify!($name), $value.prop_map(Some).boxed()),)*
            $($((stringify!($maybe), option::of($optional).boxed()),)*)?
        ])
    };
}

fn members(members: Vec<(&'static str, BoxedStrategy<Option<Value>>)>) -> Json {
    let (names, values): (Vec<_>, Vec<_>) = members.into_iter().unzip();
    let build = move |values: Vec<Option<Value>>| {
        names.iter().zip(values).filter_map(|(name, value)| Some((*name, value?))).collect()
    };
    values.prop_map(build).boxed()
}

fn of<T: Into<Value> + 'static>(values: impl Strategy<Value = T> + 'static) -> Json {
    values.prop_map(Into::into).boxed()
}

fn both(first: Json, second: Json) -> Json {
    of((first, second).prop_map(|(first, second)| merged(first, &second)))
}

fn word(words: &'static str) -> Json {
    of(select(words.split(' ').collect::<Vec<_>>()))
}

fn string() -> impl Strategy<Value = String> {
    collection::vec(any::<char>(), 1..8).prop_map(String::from_iter)
}

fn text() -> Json {
    of(string())
}

fn list(item: Json) -> Json {
    of(collection::vec(item, 1..3))
}

fn map(member: Json) -> Json {
    of(collection::btree_map(string(), member, 1..4).prop_map(Value::from_iter))
}

pub(crate) fn value() -> Json {
    let leaf = prop_oneof![
        Just(Value::Null),
        Just(json!([])),
        Just(json!({})),
        flag(),
        of(any::<i64>()),
        of(any::<u64>()),
        of(any::<f64>()),
        text(),
    ];
    leaf.prop_recursive(3, 12, 3, |inner| prop_oneof![list(inner.clone()), map(inner)]).boxed()
}

fn flag() -> Json {
    of(any::<bool>())
}

fn count() -> Json {
    of(any::<u32>())
}

fn fraction() -> Json {
    of(0.0..=1.0)
}

fn status() -> Json {
    word("pending processing completed failed cancelled")
}

fn level() -> Json {
    word("critical high normal low bulk")
}

pub(crate) fn timestamp() -> Json {
    let millis = -62_135_596_800_000..253_402_000_000_000_i64;
    of(millis.prop_map(|millis| Timestamp::from_unix_millis(millis).to_string()))
}

pub(crate) fn version() -> Json {
    let parts = (any::<[u32; 3]>(), select(vec!["", "-beta.1", "-rc.2+x", "+build.7"]));
    of(parts.prop_map(|([major, minor, patch], rest)| format!("{major}.{minor}.{patch}{rest}")))
}

pub(crate) fn duration() -> Json {
    let value = prop_oneof![of(0..1_u64 << 53), of(0.001..0.999)];
    object!(value: value, unit: word("millisecond second minute hour day"))
}

pub(crate) fn error() -> Json {
    let code = prop_oneof![word("NOT_FOUND RATE_LIMITED CANCELLED"), text()];
    let source = prop_oneof![object!(pointer: text()), object!(position: count())];
    object!(code: code, message: text(); source: source, details: map(value()))
}

fn call() -> Json {
    let arguments = prop_oneof![Just(json!({})), map(value()), list(value())];
    object!(function: text(), arguments: arguments; version: version())
}

pub(crate) fn request() -> Json {
    let extensions = list(object!(urn: text(); options: map(value())));
    object!(protocol: Just(protocol()), id: text(), call: call();
        context: map(value()), extensions: extensions)
}

pub(crate) fn response() -> Json {
    let id = prop_oneof![Just(Value::Null), text()];
    let extensions = list(object!(urn: text(); data: map(value())));
    let failure = object!(result: Just(Value::Null), errors: list(error()));
    both(
        object!(protocol: Just(protocol()), id: id; extensions: extensions, meta: map(value())),
        prop_oneof![object!(result: value()), failure].boxed(),
    )
}

fn failed() -> Json {
    object!(status: word("failed"), errors: list(error()))
}

fn record_with(outcome: Json) -> Json {
    let step =
        object!(name: text(), title: text(), status: status(); attempt: count(), output: value());
    let callback = object!(status: word("pending delivered failed"), attempts: count());
    let common = object!(operation_id: text();
        function: text(), version: version(), progress: fraction(), message: text(),
        estimated_completion: timestamp(), created_at: timestamp(), started_at: timestamp(),
        completed_at: timestamp(), cancelled_at: timestamp(), revision: count(), attempt: count(),
        retry_after: duration(), wait: call(), queue_position: count(), partial: map(value()),
        steps: list(step), last_error: error(), callback: callback, expires_at: timestamp());
    both(common, outcome)
}

pub(crate) fn failed_record() -> Json {
    record_with(failed())
}

pub(crate) fn record() -> Json {
    let completed =
        value().prop_map(|out| json!({"status": "completed", "result": out, "output": out}));
    let other = object!(status: word("pending processing cancelled"));
    record_with(prop_oneof![completed, failed(), other].boxed())
}

pub(crate) fn callback() -> Json {
    let completed = object!(status: word("completed"), result: value());
    let callback = both(
        object!(operation_id: text(); original_request_id: text(), completed_at: timestamp()),
        prop_oneof![completed, failed(), object!(status: word("cancelled"))].boxed(),
    );
    object!(protocol: Just(protocol()), callback: callback)
}

pub(crate) fn async_options() -> Json {
    object!(; preferred: Just(json!(true)), callback_url: text())
}

pub(crate) fn acceptance() -> Json {
    object!(operation_id: text(), status: status(); poll: call(), retry_after: duration(),
        progress: fraction(), started_at: timestamp(), wait: call())
}

pub(crate) fn cancellation() -> Json {
    object!(operation_id: text(), status: word("cancelled"); cancelled_at: timestamp())
}

pub(crate) fn list_arguments() -> Json {
    let filter = prop_oneof![status(), Just(json!(["pending", "failed"]))];
    object!(; status: filter, function: text(), limit: count(), cursor: text())
}

pub(crate) fn page() -> Json {
    let item = object!(id: text(), status: status(); function: text(), version: version(),
        progress: fraction(), created_at: timestamp(), started_at: timestamp(),
        completed_at: timestamp(), cancelled_at: timestamp());
    let cursor = prop_oneof![Just(Value::Null), text()];
    object!(operations: of(collection::vec(item, 0..3)), next_cursor: cursor)
}

pub(crate) fn idempotency_options() -> Json {
    object!(key: text(); ttl: duration())
}

pub(crate) fn idempotency_data() -> Json {
    object!(key: text(), status: word("processed processing cached conflict");
        original_request_id: text(), expires_at: timestamp(), cached_at: timestamp())
}

pub(crate) fn deadline_options() -> Json {
    prop_oneof![duration(), object!(value: timestamp(), unit: word("iso8601"))].boxed()
}

pub(crate) fn deadline_data() -> Json {
    object!(specified: deadline_options(), elapsed: duration(), remaining: duration(),
        utilization: fraction())
}

pub(crate) fn priority_options() -> Json {
    object!(level: level(); reason: text())
}

pub(crate) fn priority_data() -> Json {
    object!(honored: flag(), effective_level: level();
        queue_position: count(), wait_time: duration())
}

pub(crate) fn trace() -> Json {
    object!(trace_id: text(); span_id: text(), parent_span_id: text(), baggage: map(value()))
}

pub(crate) fn tracing_data() -> Json {
    object!(trace_id: text(), span_id: text(); duration: duration())
}

pub(crate) fn retry_data() -> Json {
    object!(allowed: flag();
        strategy: word("immediate fixed exponential"), after: duration(), max_attempts: count())
}

pub(crate) fn health() -> Json {
    let state = || word("healthy degraded unhealthy");
    let component = object!(status: state(); latency: duration(), message: text());
    object!(status: state(); components: map(component), timestamp: timestamp())
}

pub(crate) fn capabilities() -> Json {
    object!(service: text(), protocol_versions: list(version()), functions: list(text()),
        extensions: list(object!(urn: text())), limits: map(value()))
}

pub(crate) fn description() -> Json {
    let schema = object!(arguments: map(value()), returns: map(value()); definitions: map(value()));
    let one = object!(version: version(), stability: text(); operation: flag(), schema: schema);
    object!(function: text(), versions: list(one);
        description: text(), recommended_version: version())
}
