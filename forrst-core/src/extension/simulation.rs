//! The simulation extension.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// The options of the simulation extension. The default plays the default scenario.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct SimulationOptions {
    /// Whether the call is simulated. With `false` it really runs.
    pub enabled: bool,
    /// The scenario to play.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub scenario: Option<String>,
    /// Lists the scenarios, and plays none.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub list_scenarios: bool,
}

impl Default for SimulationOptions {
    fn default() -> Self {
        Self { enabled: true, scenario: None, list_scenarios: false }
    }
}

impl SimulationOptions {
    /// Plays the scenario with that name.
    pub fn scenario(name: impl Into<String>) -> Self {
        Self { scenario: Some(name.into()), ..Self::default() }
    }
}

/// The data of the simulation extension.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct SimulationData {
    /// Whether the answer is that of a scenario.
    pub simulated: bool,
    /// Which one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub scenario: Option<String>,
    /// The scenarios, if they were asked for.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub available_scenarios: Vec<ListedScenario>,
    /// Why none was played: `unsupported` or `scenario_not_found`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<String>,
    /// The name that was not found.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub requested_scenario: Option<String>,
}

/// A scenario that a function has.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct ListedScenario {
    /// Names it.
    pub name: String,
    /// What it shows, for people.
    pub description: Option<String>,
    /// Ours: the arguments that it stands for.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub input: Option<crate::RawJson>,
    /// Whether it ends in an error.
    #[serde(default)]
    pub is_error: bool,
    /// Whether it is played when none is named.
    #[serde(default)]
    pub is_default: bool,
}
