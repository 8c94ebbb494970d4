//! The text in `spec/` agrees with the wire types and with the runner's cases.
//!
//! `FORRST_BLESS=1` rewrites the generated files before they are compared.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs,
    path::PathBuf,
};

use forrst_conformance::{ClientRunner, Runner};
use forrst_core::{
    Record, Request, Response,
    callback::CallbackBody,
    extension::{self, Spelling},
    operations, query, system,
};
use forrst_testkit::manual::{assert_current, checkout};
use schemars::generate::SchemaSettings;
use serde_json::Value;
use tokio::net::TcpListener;

const EXCUSE: &str = "  - Not checked: ";

/// Each schema under its name, which is that of its file and the one that a fence gives.
fn schemas() -> BTreeMap<&'static str, Value> {
    macro_rules! generate {
        ($($name:literal: $type:ty,)*) => {
            BTreeMap::from([$(($name, {
                let generator = SchemaSettings::draft2020_12().for_serialize().into_generator();
                generator.into_root_schema_for::<$type>().to_value()
            }),)*])
        };
    }
    generate! {
        "request": Request,
        "response": Response,
        "record": Record,
        "acceptance": extension::Acceptance,
        "page": extension::Page,
        "cancellation": extension::Cancellation,
        "callback": CallbackBody,
        "target": extension::Target,
        "list-arguments": extension::ListArguments,
        "pong": system::Pong,
        "capabilities": system::Capabilities,
        "health": system::Health,
        "health-arguments": system::HealthArguments,
        "description": system::Description,
        "describe-arguments": system::DescribeArguments,
        "async-options": extension::AsyncOptions,
        "idempotency-options": extension::IdempotencyOptions,
        "idempotency-data": extension::IdempotencyData,
        "deadline-options": extension::DeadlineOptions,
        "deadline-data": extension::DeadlineData,
        "priority-options": extension::PriorityOptions,
        "priority-data": extension::PriorityData,
        "tracing-options": extension::Trace,
        "tracing-data": extension::TracingData,
        "retry-data": extension::RetryData,
        "stream-options": extension::StreamOptions,
        "atomic-lock-options": extension::LockOptions,
        "atomic-lock-data": extension::LockData,
        "caching-options": extension::CachingOptions,
        "caching-data": extension::CachingData,
        "cancellation-options": extension::CancellationOptions,
        "deprecation-options": extension::DeprecationOptions,
        "deprecation-data": extension::DeprecationData,
        "dry-run-options": extension::DryRunOptions,
        "dry-run-data": extension::Preview,
        "locale-options": extension::LocaleOptions,
        "locale-data": extension::Locale,
        "maintenance-data": extension::MaintenanceData,
        "quota-options": extension::QuotaOptions,
        "quota-data": extension::QuotaData,
        "rate-limit-options": extension::RateLimitOptions,
        "rate-limit-data": extension::RateLimitData,
        "redact-options": extension::RedactOptions,
        "redact-data": extension::RedactData,
        "replay-options": extension::ReplayOptions,
        "replay-data": extension::Replay,
        "simulation-options": extension::SimulationOptions,
        "simulation-data": extension::SimulationData,
        "webhook-options": extension::WebhookOptions,
        "webhook-data": extension::WebhookData,
        "query-options": query::QueryOptions,
        "query-data": query::QueryData,
        "query-document": query::Document,
        "replay-event": extension::ReplayEvent,
        "webhook-event": extension::WebhookEvent,
        "maintenance-window": extension::Maintenance,
        "wait-arguments": operations::WaitArguments,
        "logs-arguments": operations::LogsArguments,
        "log-page": operations::LogPage,
        "send-arguments": operations::SendArguments,
        "sent": operations::Sent,
        "deleted": operations::Deleted,
        "stats": operations::Stats,
        "event": operations::Event,
        "submit-options": extension::SubmitOptions,
        "retry-arguments": operations::RetryArguments,
        "search-arguments": operations::SearchArguments,
        "pause-arguments": operations::PauseArguments,
        "paused": operations::Paused,
        "inspection": operations::Inspection,
        "bulk-arguments": operations::BulkArguments,
        "bulk-result": operations::BulkResult,
        "share-arguments": operations::ShareArguments,
        "shared": operations::Shared,
        "unshared": operations::Unshared,
        "node-list": operations::NodeList,
        "schedules-arguments": operations::SchedulesArguments,
        "schedule-list": operations::ScheduleList,
        "schedule-definition": operations::ScheduleDefinition,
        "schedule-name": operations::ScheduleName,
    }
}

fn files(directory: &str, extension: &str) -> BTreeSet<PathBuf> {
    let paths = fs::read_dir(checkout().join(directory)).unwrap().map(|it| it.unwrap().path());
    paths.filter(|path| path.extension().is_some_and(|it| it == extension)).collect()
}

struct Line {
    /// The page and the line's number.
    place: String,
    text: String,
}

/// The lines of all pages in `directory`.
fn lines(directory: &str) -> Vec<Line> {
    let mut lines = Vec::new();
    for path in files(directory, "md") {
        let name = path.file_name().unwrap().display();
        for (text, number) in fs::read_to_string(&path).unwrap().lines().zip(1..) {
            let place = format!("{directory}/{name}:{number}");
            lines.push(Line { place, text: text.to_owned() });
        }
    }
    lines
}

#[track_caller]
fn assert_none(faults: impl IntoIterator<Item = String>) {
    let faults: Vec<String> = faults.into_iter().collect();
    assert!(faults.is_empty(), "\n{}", faults.join("\n"));
}

#[test]
fn the_schemas_are_those_of_the_wire_types() {
    let mut others = files("spec/schemas", "json");
    for (name, schema) in schemas() {
        let file = format!("spec/schemas/{name}.json");
        assert_current(&file, &format!("{schema:#}\n"));
        others.remove(&checkout().join(file));
    }
    assert_none(
        others.iter().map(|path| format!("no wire type has {}; remove it", path.display())),
    );
}

/// What is wrong with a fence that opens with `info`.
fn judge_fence(schemas: &BTreeMap<&str, Value>, info: &str, body: &str) -> Result<(), String> {
    let parsed = serde_json::from_str::<Value>(body);
    let Some(name) = info.strip_prefix("json").map(str::trim) else {
        let is_json = parsed.is_ok_and(|it| it.is_object());
        return if is_json { Err("JSON belongs in a `json SCHEMA` fence".into()) } else { Ok(()) };
    };
    let fit = |name: &str, value: &Value| {
        let schema = schemas.get(name).ok_or(format!("no schema is named {name:?}"))?;
        let validator = jsonschema::options().should_validate_formats(true).build(schema).unwrap();
        validator.validate(value).map_err(|why| format!("{name}{}: {why}", why.instance_path()))
    };
    let example = parsed.map_err(|why| why.to_string())?;
    fit(name, &example)?;

    // The envelope's schema allows any options and data, so each is held against its own.
    for entry in example["extensions"].as_array().into_iter().flatten() {
        let Some((_, extension)) = entry["urn"].as_str().and_then(Spelling::split) else {
            continue;
        };
        for member in ["options", "data"] {
            let name = format!("{extension}-{member}").replace("async-data", "acceptance");
            if let Some(value) = entry.get(member).filter(|_| schemas.contains_key(&*name)) {
                fit(&name, value)?;
            }
        }
    }
    Ok(())
}

#[test]
fn every_json_example_names_a_schema_and_fits_it() {
    let (schemas, mut faults, mut examples) = (schemas(), Vec::new(), 0);
    let mut lines = lines("spec").into_iter().chain(lines("spec/additions"));
    while let Some(line) = lines.next() {
        let Some(info) = line.text.trim().strip_prefix("```") else { continue };
        let body = lines.by_ref().map(|it| it.text).take_while(|it| it.trim() != "```");
        if let Err(why) = judge_fence(&schemas, info, &body.collect::<Vec<_>>().join("\n")) {
            faults.push(format!("{}: {why}", line.place));
        }
        examples += usize::from(info.starts_with("json"));
    }
    assert_none(faults);
    assert_ne!(examples, 0);
}

#[test]
fn an_example_that_does_not_fit_is_refused() {
    let schemas = schemas();
    let record = r#"{"operation_id": "op_1", "status": "pending"}"#;
    assert_eq!(judge_fence(&schemas, "json record", record), Ok(()));
    let response = r#"{"protocol": {"name": "forrst", "version": "0.1.0"}, "id": "r1",
        "result": null, "extensions": [{"urn": "urn:forrst:ext:async", "data": {}}]}"#;
    for (info, body, cause) in [
        ("json", record, "no schema"),
        ("", record, "belongs in"),
        ("json record", "{", "EOF"),
        ("json record", &record.replace("pending", "running"), "record/status"),
        ("json response", response, "acceptance"),
    ] {
        let why = judge_fence(&schemas, info, body).unwrap_err();
        assert!(why.contains(cause), "{why}");
    }
}

struct Requirement {
    place: String,
    id: String,
    /// Whether a server can break it.
    is_binding: bool,
    /// Whether the page says why no case checks it.
    is_excused: bool,
}

/// Whether a line is meant as a requirement, well-formed or not.
fn states_requirement(text: &str) -> bool {
    let bold = text.trim_start_matches([' ', '-']).strip_prefix("**");
    bold.and_then(|it| it.split_once("**")).is_some_and(|(id, rest)| {
        id.ends_with(|it: char| it.is_ascii_digit()) && id.contains('-')
            || ["(MUST", "(SHOULD", "(MAY"].iter().any(|it| rest.trim_start().starts_with(it))
    })
}

fn parse_requirement(line: &Line, next: &str) -> Option<Requirement> {
    let (id, rest) = line.text.strip_prefix("- **")?.split_once("** (")?;
    let ((area, number), (level, text)) = (id.split_once('-')?, rest.split_once(") ")?);
    let is_excused = next.strip_prefix(EXCUSE).is_some_and(|it| !it.trim().is_empty());
    let is_sound = !area.is_empty()
        && area.bytes().all(|it| it.is_ascii_uppercase())
        && number.len() == 3
        && number.bytes().all(|it| it.is_ascii_digit())
        && ["MUST", "SHOULD", "MAY"].contains(&level)
        && text.ends_with('.')
        // The runner shows one line, so one that is wrapped would lose its end.
        && (is_excused || !next.starts_with(' '));
    let (place, id) = (line.place.clone(), id.to_owned());
    is_sound.then_some(Requirement { place, id, is_binding: level != "MAY", is_excused })
}

/// The requirements, and a fault for each that is malformed.
fn requirements() -> (Vec<Requirement>, Vec<String>) {
    let (lines, mut sound, mut faults) = (lines("spec"), Vec::new(), Vec::new());
    for (index, line) in lines.iter().enumerate().filter(|(_, it)| states_requirement(&it.text)) {
        match parse_requirement(line, lines.get(index + 1).map_or("", |it| &it.text)) {
            Some(requirement) => sound.push(requirement),
            None => faults.push(format!("{}: not `- **AREA-001** (LEVEL) Sentence.`", line.place)),
        }
    }
    (sound, faults)
}

#[test]
fn requirements_are_well_formed_and_their_numbers_unique() {
    let ((requirements, mut faults), mut seen) = (requirements(), BTreeMap::new());
    for Requirement { place, id, .. } in &requirements {
        faults.extend(seen.insert(id, place).map(|first| format!("{place}: {id} is at {first}")));
    }
    assert_none(faults);
    assert!(!requirements.is_empty());
}

#[test]
fn our_additions_demand_nothing() {
    let stated = lines("spec/additions").into_iter().filter(|it| states_requirement(&it.text));
    assert_none(stated.map(|line| format!("{}: a requirement", line.place)));
}

#[test]
fn the_runner_has_the_current_text_of_the_requirements() {
    let stated = lines("spec")
        .into_iter()
        .filter(|line| states_requirement(&line.text) || line.text.starts_with(EXCUSE));
    let wanted: String = stated.map(|line| line.text + "\n").collect();
    assert_current("conformance-tests/src/requirements.md", &wanted);
}

/// Each requirement that a case lists, with the name of such a case.
async fn listed_by_cases() -> BTreeMap<&'static str, &'static str> {
    // The report on a server that closes each connection lists all cases, as skipped.
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}/forrst", listener.local_addr().unwrap());
    tokio::spawn(async move { while listener.accept().await.is_ok() {} });
    let report = Runner::new(url).run().await.unwrap();
    let of_clients = ClientRunner::in_process(async |_| serde_json::json!({"unsupported": true}));
    let of_clients = of_clients.run().await.unwrap();
    let cases = report.cases().iter().chain(of_clients.cases());
    let listed: BTreeMap<_, _> =
        cases.flat_map(|case| case.requirements.iter().map(|id| (*id, case.name))).collect();
    assert!(!listed.is_empty(), "{report}");
    listed
}

#[tokio::test]
async fn every_must_and_should_has_a_case_or_a_reason_why_not() {
    let listed = listed_by_cases().await;
    assert_none(requirements().0.iter().filter_map(|it| {
        let fault = match listed.get(&*it.id) {
            None if it.is_binding && !it.is_excused => {
                "has no case and no `Not checked` line".into()
            }
            Some(case) if it.is_excused => format!("is `Not checked`, but {case} lists it"),
            _ => return None,
        };
        Some(format!("{}: {} {fault}", it.place, it.id))
    }));
}

#[tokio::test]
async fn every_requirement_that_a_case_lists_exists() {
    let mut unknown = listed_by_cases().await;
    for requirement in requirements().0 {
        unknown.remove(&*requirement.id);
    }
    assert_none(unknown.iter().map(|(id, case)| format!("{case} lists {id}, which no page has")));
}

/// The requirements that a server can break, and whether the page says that no run checks each.
pub(crate) fn binding_requirements() -> Vec<(String, bool)> {
    let binding =
        requirements().0.into_iter().filter(|it| it.is_binding && !it.id.starts_with("CLIENT-"));
    binding.map(|it| (it.id, it.is_excused)).collect()
}

pub(crate) fn client_requirements() -> Vec<String> {
    requirements().0.into_iter().map(|it| it.id).filter(|it| it.starts_with("CLIENT-")).collect()
}
