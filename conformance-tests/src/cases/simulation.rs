//! The simulation extension.

use serde_json::{Value, json};

use crate::{
    case::{Check, cases},
    exchange::Exchange,
    forms::items,
    session::{Session, unique},
    shape::{NAME, SWITCH},
};

cases! {
    "simulation/scenarios": ["SIM-001", "SIM-002"] => scenarios,
    "simulation/any-arguments": ["SIM-003"] => any_arguments,
    "simulation/listing": ["SIM-004"] => listing,
    "simulation/unsupported": ["SIM-005"] => unsupported,
    "simulation/unknown": ["SIM-006"] => unknown,
    "simulation/disabled": ["SIM-007"] => disabled,
}

const SIMULATION: &str = "simulation";

async fn simulate<'a>(
    session: &'a Session,
    call: (&str, Value),
    mut options: Value,
) -> Check<Exchange<'a>> {
    if options["enabled"].is_null() {
        options["enabled"] = true.into();
    }
    session.test_call_with(call, SIMULATION, options)?.send().await
}

fn count() -> (&'static str, Value) {
    ("count", json!({"name": unique("count")}))
}

async fn scenarios(session: &Session) -> Check {
    let call = count();
    for (options, name) in [(json!({}), "one"), (json!({"scenario": "broken"}), "broken")] {
        let answer = simulate(session, call.clone(), options).await?;
        match name {
            "one" => answer.require_value("SIM-001", json!(1))?,
            _ => answer.require("SIM-001", !answer.errors().is_empty(), "the scenario's error")?,
        }
        let expected = json!({"simulated": true, "scenario": name});
        answer.require_fit("SIM-001", answer.data_of(SIMULATION).is(expected))?;
    }
    session.test_call(call.0, call.1)?.send().await?.require_value("SIM-002", json!(1))
}

async fn any_arguments(session: &Session) -> Check {
    simulate(session, ("count", json!({"name": 7})), json!({}))
        .await?
        .require_value("SIM-003", json!(1))
}

async fn listing(session: &Session) -> Check {
    let answer = simulate(session, count(), json!({"list_scenarios": true})).await?;
    answer.require_value("SIM-004", Value::Null)?;
    let data = answer.data_of(SIMULATION).is(json!({"simulated": false}));
    let data = data
        .each("available_scenarios", |it| it.has("name", NAME).has("is_error is_default", SWITCH));
    answer.require_fit("SIM-004", data)?;
    let all = items(&answer.data(SIMULATION)["available_scenarios"]);
    let has = |name: &str, mark: &str| all.iter().any(|it| it["name"] == name && it[mark] == true);
    let holds = has("one", "is_default") && has("broken", "is_error");
    answer.require("SIM-004", holds, "the default scenario one, and the error broken")
}

async fn unsupported(session: &Session) -> Check {
    let answer = simulate(session, ("echo", json!({})), json!({})).await?;
    answer.require_error("SIM-005", "SIMULATION_NOT_SUPPORTED")?;
    let expected = json!({"simulated": false, "error": "unsupported"});
    answer.require_fit("SIM-005", answer.data_of(SIMULATION).is(expected))
}

async fn unknown(session: &Session) -> Check {
    let answer = simulate(session, count(), json!({"scenario": "missing"})).await?;
    answer.require_error("SIM-006", "SIMULATION_SCENARIO_NOT_FOUND")?;
    let expected =
        json!({"simulated": false, "error": "scenario_not_found", "requested_scenario": "missing"});
    answer.require_fit("SIM-006", answer.data_of(SIMULATION).is(expected))
}

async fn disabled(session: &Session) -> Check {
    let call = count();
    // The default scenario answers 1 too, so only a second call shows that the function has run.
    simulate(session, call.clone(), json!({"enabled": false})).await?;
    simulate(session, call, json!({"enabled": false})).await?.require_value("SIM-007", json!(2))
}
