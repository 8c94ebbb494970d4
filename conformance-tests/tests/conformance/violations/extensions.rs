//! Violations of the deadline, priority, tracing and retry extensions.

use serde_json::{Value, json};

use super::{
    Seeds,
    edits::{
        always_advise_a_retry, ignore_deadlines, look_at_the_clock_afterwards, record, set,
        set_option,
    },
};

pub(super) fn sow(seeds: &mut Seeds) {
    seeds
        .of("DEADLINE-001", "deadline/units")
        .asking(|it| set_option(it, "deadline", "unit", json!("second")))
        .refusing(|it| it.request["extensions"][0]["options"]["unit"] == "millisecond")
        .refusing(|it| it.request["extensions"][0]["options"]["unit"] == "second")
        .refusing(|it| it.request["extensions"][0]["options"]["unit"] == "minute")
        .refusing(|it| it.request["extensions"][0]["options"]["unit"] == "hour");
    seeds
        .of("DEADLINE-002", "deadline/data")
        .answering(|it| set(it, "deadline", "remaining", json!(45)))
        .removing("", "deadline/specified")
        .removing("", "deadline/elapsed");
    seeds
        .of("DEADLINE-003", "deadline/data")
        .answering(|it| set(it, "deadline", "utilization", json!(12.5)));
    seeds
        .of("DEADLINE-004", "deadline/passed")
        .asking(ignore_deadlines)
        .serving(|it| it.calls("work") && it.is("DEADLINE_EXCEEDED"));
    seeds.of("DEADLINE-005", "deadline/exceeded").asking(ignore_deadlines);
    seeds
        .of("DEADLINE-006", "deadline/prompt")
        .both(ignore_deadlines, look_at_the_clock_afterwards);
    seeds
        .of("DEADLINE-009", "deadline/units")
        .putting("", "deadline/remaining", json!({"value": 10, "unit": "second"}))
        .putting("", "deadline/utilization", json!(0.5));
    seeds
        .of("DEADLINE-010", "deadline/accepted")
        .answering(|it| record(it, "completed", |record| record["status"] = "cancelled".into()));
    seeds
        .of("PRIORITY-001", "priority/levels")
        .answering(|it| set(it, "priority", "honored", json!("yes")));
    seeds
        .of("PRIORITY-001", "priority/operation")
        .refusing(|it| it.request["extensions"][1]["options"]["level"] == "bulk");
    seeds
        .of("PRIORITY-002", "priority/levels")
        .answering(|it| set(it, "priority", "honored", json!(true)))
        .putting("", "priority/effective_level", json!("urgent"));
    seeds
        .of("PRIORITY-003", "priority/operation")
        .answering(|it| set(it, "priority", "wait_time", json!(5)))
        .putting("", "priority/queue_position", json!(-1));
    seeds
        .of("TRACE-001", "tracing/operation")
        .putting("", "tracing/span_id", json!(""))
        .answering(|it| set(it, "tracing", "span_id", Value::Null));
    seeds
        .of("TRACE-002", "tracing/span")
        .answering(|it| set(it, "tracing", "span_id", json!("always the same")))
        .answering(|it| {
            set(
                it,
                "tracing",
                "span_id",
                it.request["extensions"][0]["options"]["parent_span_id"]
                    .as_str()
                    .unwrap_or("a")
                    .into(),
            )
        });
    seeds
        .of("TRACE-003", "tracing/span")
        .asking(|it| set_option(it, "tracing", "trace_id", json!("another")));
    seeds
        .of("TRACE-004", "tracing/span")
        .answering(|it| set(it, "tracing", "duration", json!("3ms")));
    seeds.of("TRACE-009", "tracing/span").refusing(|it| {
        it.request["extensions"][0]["options"]["trace_id"].as_str().is_some_and(|id| id.len() != 32)
    });
    seeds.of("RETRY-001", "idempotency/busy").removing("IDEMPOTENCY_PROCESSING", "/extensions");
    seeds
        .of("RETRY-001", "retry/retryable")
        .answering(|it| set(it, "retry", "allowed", json!(false)));
    seeds
        .of("RETRY-002", "retry/retryable")
        .answering(|it| set(it, "retry", "strategy", json!("linear")))
        .removing("", "retry/allowed")
        .putting("", "retry/after", json!(1))
        .putting("", "retry/max_attempts", json!(-1));
    seeds.of("RETRY-003", "async/unknown-id").putting(
        ":status",
        "/extensions",
        json!([{"urn": "urn:forrst:ext:retry", "data": {"allowed": true}}]),
    );
    seeds.of("RETRY-003", "retry/not-retryable").answering(always_advise_a_retry);
    seeds.of("RETRY-004", "retry/success").answering(always_advise_a_retry);
}

/// This shows only in the count of a function's runs.
pub(super) fn sow_for_the_test_service(seeds: &mut Seeds) {
    seeds
        .of("DEADLINE-007", "deadline/abandoned")
        .both(ignore_deadlines, look_at_the_clock_afterwards);
}
