//! Schedules and pauses, which only an operator may see and change.

use std::str::FromStr;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    ErrorObject, OperationId, ParseError, RawJson, Timestamp, Version, WireDuration,
    members::{Members, deserialize_from_members},
    parse,
};

/// What to run and when: the arguments of [`SET_SCHEDULE`](super::SET_SCHEDULE).
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct ScheduleDefinition {
    /// Names the schedule. Its operations have this as their label `schedule`.
    pub name: String,
    /// The function to start.
    pub function: String,
    /// That function's version. Without one, each tick takes the newest.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub version: Option<Version>,
    /// Its arguments.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub arguments: Option<RawJson>,
    /// A cron line of five fields, or `@daily` and the like.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cron: Option<String>,
    /// The time between two ticks, in place of `cron`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub every: Option<WireDuration>,
    /// The IANA time zone of `cron`; UTC by default.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub timezone: Option<String>,
    /// What becomes of the ticks that passed while no node was running.
    #[serde(default)]
    pub missed: Missed,
    /// What a tick does while the operation of the one before has not ended.
    #[serde(default)]
    pub overlap: Overlap,
}

impl ScheduleDefinition {
    /// A schedule that still needs `cron` or `every`.
    pub fn new(name: impl Into<String>, function: impl Into<String>) -> Self {
        let (name, function) = (name.into(), function.into());
        let (version, arguments, cron, every, timezone, missed, overlap) = Default::default();
        Self { name, function, version, arguments, cron, every, timezone, missed, overlap }
    }

    fn among(members: &Members<'_>) -> Result<Self, String> {
        Ok(Self {
            name: members.required(&["name"])?,
            function: members.required(&["function"])?,
            version: members.optional("version")?,
            arguments: members.json("arguments"),
            cron: members.optional("cron")?,
            every: members.optional("every")?,
            timezone: members.optional("timezone")?,
            missed: members.lenient("missed").unwrap_or_default(),
            overlap: members.lenient("overlap").unwrap_or_default(),
        })
    }
}

/// What becomes of the ticks that passed while no node was running.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Missed {
    /// The latest of them runs.
    #[default]
    Latest,
    /// None runs.
    Skip,
    /// The latest 100 run, oldest first.
    All,
}

/// What a tick does while the operation of the one before has not ended.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Overlap {
    /// It starts nothing.
    #[default]
    Skip,
    /// It starts an operation beside the other.
    Allow,
    /// It cancels the other, and starts its own.
    Replace,
}

impl FromStr for Missed {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        parse::word(text)
    }
}

impl FromStr for Overlap {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        parse::word(text)
    }
}

/// A schedule, and where it stands.
#[derive(Debug, Clone, PartialEq, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct ScheduleState {
    /// Its members stand beside the others on the wire.
    #[serde(flatten)]
    pub definition: ScheduleDefinition,
    /// Whether a node's code or config declares it. Such a one cannot be edited or deleted by a call.
    pub declared: bool,
    /// Whether it is paused.
    pub paused: bool,
    /// Its next ticks.
    pub upcoming: Vec<Timestamp>,
    /// The time of a tick that has passed and has not started its operation yet.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub due_since: Option<Timestamp>,
    /// The operation that it started last. A run by hand does not replace one that is unfinished.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub last_operation_id: Option<OperationId>,
    /// Why it cannot start its operations.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<ErrorObject>,
}

impl ScheduleState {
    /// The state of a schedule that has never run, with no ticks listed.
    pub fn new(definition: ScheduleDefinition) -> Self {
        let (declared, paused, upcoming, due_since, last_operation_id, error) = Default::default();
        Self { definition, declared, paused, upcoming, due_since, last_operation_id, error }
    }
}

deserialize_from_members!(ScheduleState, |members| Ok(Self {
    definition: ScheduleDefinition::among(members)?,
    declared: members.lenient("declared").unwrap_or(false),
    paused: members.required(&["paused"])?,
    upcoming: members.required(&["upcoming"])?,
    due_since: members.lenient("due_since"),
    last_operation_id: members.lenient("last_operation_id"),
    error: members.lenient("error"),
}));

/// The arguments of [`SCHEDULES`](super::SCHEDULES).
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct SchedulesArguments {
    /// How many ticks to list for each: 1 by default, and at most 100.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(max = 100))]
    pub upcoming: Option<u32>,
    /// Lists the ticks after this time, in place of the present.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub after: Option<Timestamp>,
}

/// The result of [`SCHEDULES`](super::SCHEDULES).
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct ScheduleList {
    /// The schedules, by name.
    pub schedules: Vec<ScheduleState>,
    /// The names of the functions that are paused.
    #[serde(default)]
    pub paused_functions: Vec<String>,
}

/// The arguments of a function that acts on one schedule.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct ScheduleName {
    /// Names the schedule.
    pub name: String,
}

impl ScheduleName {
    /// Names the schedule `name`.
    pub fn new(name: impl Into<String>) -> Self {
        Self { name: name.into() }
    }
}

/// The arguments of [`PAUSE`](super::PAUSE) and [`RESUME`](super::RESUME): one of the two members.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct PauseArguments {
    /// Names a function, with all its versions.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub function: Option<String>,
    /// Names a schedule.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub schedule: Option<String>,
}

impl PauseArguments {
    /// Names a function.
    pub fn function(name: impl Into<String>) -> Self {
        Self { function: Some(name.into()), schedule: None }
    }

    /// Names a schedule.
    pub fn schedule(name: impl Into<String>) -> Self {
        Self { function: None, schedule: Some(name.into()) }
    }
}

/// The result of [`PAUSE`](super::PAUSE) and [`RESUME`](super::RESUME).
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Paused {
    /// Whether it is paused now.
    pub paused: bool,
}
