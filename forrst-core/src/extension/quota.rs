//! The quota extension.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::Timestamp;

/// The options of the quota extension.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct QuotaOptions {
    /// The kinds of quota to report; all by default.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub include: Option<Vec<QuotaKind>>,
}

/// The data of the quota extension.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct QuotaData {
    /// Where the caller stands after the call.
    #[serde(default)]
    pub quotas: Vec<QuotaUsage>,
}

/// Where a caller stands with one quota.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct QuotaUsage {
    /// What it counts.
    #[serde(rename = "type")]
    pub kind: QuotaKind,
    /// Names it.
    pub name: String,
    /// How much may be used in a period.
    #[serde(serialize_with = "crate::duration::whole_if_possible")]
    pub limit: f64,
    /// How much has been used in this one.
    #[serde(serialize_with = "crate::duration::whole_if_possible")]
    pub used: f64,
    /// How much is left. It stops at 0.
    #[serde(serialize_with = "crate::duration::whole_if_possible")]
    pub remaining: f64,
    /// What the numbers are in.
    #[serde(default)]
    pub unit: String,
    /// How often it begins again.
    pub period: QuotaPeriod,
    /// When it next does.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub resets_at: Option<Timestamp>,
}

/// What a quota counts.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum QuotaKind {
    /// Calls.
    #[default]
    Requests,
    /// Work done.
    Compute,
    /// What is stored.
    Storage,
    /// What is transferred.
    Bandwidth,
    /// Something of the application's own.
    Custom,
}

/// How often a quota begins again. The first four follow the calendar in UTC.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum QuotaPeriod {
    /// Each minute.
    Minute,
    /// Each hour.
    Hour,
    /// Each day.
    #[default]
    Day,
    /// Each month.
    Month,
    /// When the application says so, which may be never.
    BillingCycle,
}
