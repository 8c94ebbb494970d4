//! The cancellation extension.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::Function;

/// Cancels the request that has this token.
pub const CANCEL_REQUEST: Function<CancellationOptions, CancelledRequest> =
    Function::new("urn:cline:forrst:ext:cancellation:fn:cancel", "1.0.0")
        .with_description("Cancels the request that has this token");

/// The options of the cancellation extension, and the arguments of [`CANCEL_REQUEST`].
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct CancellationOptions {
    /// Names the request while it lasts: 1 to 255 bytes. The PHP server takes up to 100 of `A-Za-z0-9_-`.
    pub token: String,
}

impl CancellationOptions {
    /// Names a request `token`.
    pub fn new(token: impl Into<String>) -> Self {
        Self { token: token.into() }
    }
}

/// The result of [`CANCEL_REQUEST`].
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct CancelledRequest {
    /// Always true.
    pub cancelled: bool,
    /// The request's token.
    pub token: String,
}
