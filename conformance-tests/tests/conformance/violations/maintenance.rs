//! Violations of maintenance and replay.

use serde_json::json;

use super::{
    Seeds,
    edits::{argument, forget_keys, ignore, put, remove, restatus},
    relay::relay,
};

const FUNCTION: &str = "FUNCTION_MAINTENANCE";

pub(super) fn sow(seeds: &mut Seeds) {
    seeds
        .of("REPLAY-013", "replay/unknown")
        .restating("REPLAY_NOT_FOUND", 400)
        .recoding("REPLAY_NOT_FOUND", "NOT_FOUND");
}

pub(super) fn sow_for_the_test_service(seeds: &mut Seeds) {
    seeds.of("MAINT-002", "maintenance/server").serving(|it| it.is("SERVER_MAINTENANCE"));
    seeds
        .of("MAINT-009", "maintenance/function")
        .asking(|it| argument(it, ":maintenance", "active", json!(true)));
    seeds.of("REPLAY-007", "replay/never-run").opting(
        "replay",
        "ttl",
        json!({"value": 1, "unit": "hour"}),
    );
    seeds
        .of("REPLAY-006", "replay/queued")
        .asking(|it| argument(it, ":maintenance", "active", json!(true)));
    seeds
        .of("REPLAY-010", "replay/callback")
        .asking(|it| relay(it, 1, |headers, _| drop(headers.remove("x-conformance"))))
        .asking(|it| relay(it, 1, |_, body| body["event"] = "done".into()));

    seeds.of("MAINT-001", "maintenance/function").refusing(|it| it.calls("echo"));
    seeds.of("MAINT-003", "maintenance/function").removing(FUNCTION, "maintenance/started_at");
    seeds.of("MAINT-003", "maintenance/server").putting("", "maintenance/scope", json!("function"));
    seeds.of("MAINT-004", "maintenance/function").removing(FUNCTION, "/errors/0/details/reason");
    seeds.of("MAINT-005", "maintenance/function").heading("retry-after", "1");
    seeds.of("MAINT-006", "maintenance/function").removing(":health", "/result/functions");
    seeds.of("MAINT-007", "maintenance/server").refusing(|it| it.calls(":health"));
    seeds
        .of("MAINT-008", "maintenance/server")
        .putting(":health", "/result/status", json!("healthy"))
        .removing(":health", "/result/maintenance");

    seeds.of("REPLAY-001", "replay/at-once").removing("", "replay/replay_id");
    seeds.of("REPLAY-002", "replay/queued").removing("work", "/meta/accepted");
    seeds.of("REPLAY-003", "replay/queued").answering(|it| restatus(it, 202, 200));
    seeds.of("REPLAY-004", "replay/queued").removing("", "replay/expires_at");
    seeds.of("REPLAY-005", "replay/queued").opting("replay", "enabled", json!(true));
    seeds.of("REPLAY-008", "replay/queued").asking(forget_keys);
    seeds
        .of("REPLAY-011", "replay/callback")
        .asking(|it| relay(it, 1, |_, body| remove(&mut body["data"], "replayed_at")))
        .asking(|it| put(it, "/call/arguments/output", json!(0)));
    seeds
        .of("REPLAY-012", "replay/queued")
        .removing("replay.status", "/result/original_request_id");
    seeds.of("REPLAY-014", "replay/never-run").removing("replay.cancel", "/result/cancelled_at");
    seeds.of("REPLAY-015", "replay/trigger").removing("replay.trigger", "/result/triggered_at");
    seeds
        .of("REPLAY-016", "replay/queued")
        .asking(|it| {
            if it["call"]["function"] == "forrst.replay.list" {
                ignore(it, "status");
            }
        })
        .removing("replay.list", "/result/total");
    seeds.of("REPLAY-017", "replay/queued").restating("REPLAY_ALREADY_COMPLETE", 400);
    seeds.of("REPLAY-017", "replay/never-run").restating("REPLAY_EXPIRED", 400);
}
