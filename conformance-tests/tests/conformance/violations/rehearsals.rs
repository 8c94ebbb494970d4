//! Violations of dry runs and simulations.

use serde_json::{Value, json};

use super::{Seeds, edits::set_option};

/// Runs the function for real, and answers as if it had not.
fn run_in_secret(seeds: &mut Seeds, extension: &'static str, answer: fn(&Value) -> (Value, Value)) {
    seeds.both(
        move |it| set_option(it, extension, "enabled", json!(false)),
        move |it| {
            let declared = it.request["extensions"][0].clone();
            if declared["urn"].as_str().is_some_and(|it| it.ends_with(extension)) {
                let (result, data) = answer(&declared["options"]);
                match data["scenario"] == "broken" {
                    true => it.fail(400, "CONFORMANCE_BROKEN"),
                    false => it.succeed(result),
                }
                it.body["extensions"] = json!([{"urn": declared["urn"], "data": data}]);
            }
        },
    );
}

pub(super) fn sow(seeds: &mut Seeds) {
    const DRY: &str = "dry-run";
    seeds
        .of("DRY-001", "dry-run/valid")
        .opting(DRY, "enabled", json!(false))
        .removing("", "dry-run/valid");
    run_in_secret(seeds.of("DRY-002", "dry-run/valid"), DRY, |_| {
        (Value::Null, json!({"valid": true}))
    });
    seeds.of("DRY-003", "dry-run/valid").removing("", "dry-run/would_affect/0/action");
    seeds.of("DRY-004", "dry-run/invalid").opting(DRY, "enabled", json!(false)).putting(
        "",
        "dry-run/validation_errors/0/field",
        json!("/call/arguments/name"),
    );
    seeds.of("DRY-005", "dry-run/disabled").opting(DRY, "enabled", json!(true));
    seeds.of("DRY-006", "dry-run/not-applicable").opting(DRY, "enabled", json!(false));

    const SIM: &str = "simulation";
    seeds
        .of("SIM-001", "simulation/scenarios")
        .opting(SIM, "scenario", json!("one"))
        .removing("", "simulation/simulated");
    run_in_secret(seeds.of("SIM-002", "simulation/scenarios"), SIM, |options| {
        (
            json!(1),
            json!({"simulated": true, "scenario": options["scenario"].as_str().unwrap_or("one")}),
        )
    });
    seeds.of("SIM-003", "simulation/any-arguments").opting(SIM, "enabled", json!(false));
    seeds
        .of("SIM-004", "simulation/listing")
        .opting(SIM, "list_scenarios", json!(false))
        .removing("", "simulation/available_scenarios/0/is_error");
    seeds.of("SIM-005", "simulation/unsupported").opting(SIM, "enabled", json!(false));
    seeds
        .of("SIM-006", "simulation/unknown")
        .opting(SIM, "scenario", json!("one"))
        .removing("", "simulation/requested_scenario");
    seeds.of("SIM-007", "simulation/disabled").opting(SIM, "enabled", json!(true));
}
