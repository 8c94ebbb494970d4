//! The dry-run extension.

use std::time::Duration;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{JsonObject, RawJson, WireDuration};

/// The options of the dry-run extension. The default is an enabled dry run.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct DryRunOptions {
    /// Whether the call is a dry run. With `false` it really runs.
    pub enabled: bool,
    /// Whether to compare the state before and after.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub include_diff: bool,
    /// Whether to list what would be sent out.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub include_side_effects: bool,
}

impl Default for DryRunOptions {
    fn default() -> Self {
        Self { enabled: true, include_diff: false, include_side_effects: false }
    }
}

/// What a call would do: the data of the dry-run extension. The default is valid, and does nothing.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Preview {
    /// Whether the call would succeed.
    pub valid: bool,
    /// What it would change.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub would_affect: Vec<Affected>,
    /// An object that compares the state before and after.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub diff: Option<RawJson>,
    /// What it would send out.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub side_effects: Vec<SideEffect>,
    /// How long it would take.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub estimated_duration: Option<WireDuration>,
    /// Why it would not succeed.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub validation_errors: Vec<ValidationError>,
}

impl Default for Preview {
    fn default() -> Self {
        let (would_affect, diff, side_effects, estimated_duration, validation_errors) =
            Default::default();
        Self {
            valid: true,
            would_affect,
            diff,
            side_effects,
            estimated_duration,
            validation_errors,
        }
    }
}

impl Preview {
    /// Adds that the call would do `action`, such as `delete`, to one thing of that kind.
    pub fn affects(mut self, action: &str, kind: &str, id: impl Into<serde_json::Value>) -> Self {
        let id = Some(id.into().into());
        self.would_affect.push(Affected {
            kind: kind.into(),
            action: action.into(),
            id,
            count: None,
        });
        self
    }

    /// Adds that the call would do `action` to `count` things of that kind.
    pub fn affects_many(mut self, action: &str, kind: &str, count: u64) -> Self {
        let count = Some(count);
        self.would_affect.push(Affected {
            kind: kind.into(),
            action: action.into(),
            id: None,
            count,
        });
        self
    }

    /// Sets the comparison of the state before and after, which should be an object.
    pub fn diff(self, diff: impl Into<RawJson>) -> Self {
        Self { diff: Some(diff.into()), ..self }
    }

    /// Adds something that the call would send out, such as an `email`. `facts` should be an object.
    pub fn side_effect(mut self, kind: &str, facts: serde_json::Value) -> Self {
        let mut facts =
            if let serde_json::Value::Object(it) = facts { it } else { JsonObject::new() };
        facts.remove("type");
        self.side_effects.push(SideEffect { kind: kind.into(), facts });
        self
    }

    /// Says how long the call would take.
    pub fn takes(self, duration: Duration) -> Self {
        Self { estimated_duration: Some(duration.into()), ..self }
    }

    /// Adds a reason why the call would fail. `field` is the dotted path of an argument.
    pub fn invalid(mut self, field: &str, code: &str, message: impl Into<String>) -> Self {
        let error =
            ValidationError { field: field.into(), code: code.into(), message: message.into() };
        self.validation_errors.push(error);
        Self { valid: false, ..self }
    }
}

/// Something that a call would change.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Affected {
    /// What kind of thing it is.
    #[serde(rename = "type")]
    pub kind: String,
    /// What would be done to it.
    pub action: String,
    /// Which one it is.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub id: Option<RawJson>,
    /// How many there are.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub count: Option<u64>,
}

/// Something that a call would send out.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct SideEffect {
    /// What kind of thing it is.
    #[serde(rename = "type")]
    pub kind: String,
    /// Its other members.
    #[serde(flatten)]
    pub facts: JsonObject,
}

/// A reason why a call would fail.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct ValidationError {
    /// The dotted path of the argument, or empty if no single one is at fault.
    #[serde(default)]
    pub field: String,
    /// The kind of error.
    pub code: String,
    /// An explanation for people.
    pub message: String,
}
