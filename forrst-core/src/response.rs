//! The response envelope.

use std::time::Duration;

use schemars::JsonSchema;
use serde::Serialize;

use crate::{
    ErrorCode, ErrorObject, JsonObject, Protocol, RawJson,
    extension::{Extension, Reply},
    json,
    members::Members,
    request::protocol_version,
};

/// A response.
#[derive(Debug, Clone, PartialEq, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct Response {
    /// The protocol's name and version.
    pub protocol: Protocol,
    /// The request's id, or null where it could not be read.
    pub id: Option<String>,
    /// The function's result; null on failure and in an acceptance.
    pub result: RawJson,
    /// What went wrong. Left out on success.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(min = 1))]
    pub errors: Vec<ErrorObject>,
    /// What the extensions have to say.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub extensions: Vec<Reply>,
    /// Facts about the server that answered.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub meta: Option<JsonObject>,
}

impl Response {
    /// A response with a result.
    pub fn success(id: Option<String>, result: RawJson) -> Self {
        let (errors, extensions) = Default::default();
        Self { protocol: Protocol::CURRENT, id, result, errors, extensions, meta: None }
    }

    /// A response with errors.
    pub fn failure(id: Option<String>, errors: Vec<ErrorObject>) -> Self {
        Self { errors, ..Self::success(id, RawJson::null()) }
    }

    /// Reads a response. The error says why `bytes` are no Forrst response, as a proxy's are not.
    pub fn parse(bytes: &[u8]) -> Result<Self, ErrorObject> {
        let bytes = &*crate::reserved::mask(bytes);
        let document = json::decode(bytes)?;
        let root = Members::parse(document)
            .map_err(|error| json::syntax_error(&error, document, bytes.len()))?;
        let errors = ErrorObject::list_in(&root);
        let extensions: Vec<RawJson> = root.lenient("extensions").unwrap_or_default();
        let extensions: Vec<Reply> = extensions.iter().filter_map(|one| one.parse().ok()).collect();
        let has_outcome = root.raw("result").is_some() || !errors.is_empty();
        if protocol_version(&root).is_err() || (!has_outcome && extensions.is_empty()) {
            let message =
                "the document does not name the Forrst protocol, or has neither result nor errors";
            return Err(ErrorObject::new(ErrorCode::ParseError, message));
        }
        Ok(Self {
            protocol: Protocol::CURRENT,
            id: root.lenient("id"),
            result: root.json("result").unwrap_or_default(),
            errors,
            extensions,
            meta: root.lenient("meta"),
        })
    }

    /// The HTTP status that goes with this response.
    pub fn http_status(&self) -> u16 {
        match self.errors.as_slice() {
            [] => 200,
            [error] => error.code.http_status(),
            _ => 400,
        }
    }

    /// The data of `extension`, in either spelling.
    pub fn data(&self, extension: Extension) -> Option<&RawJson> {
        let named = |reply: &&Reply| Extension::of(&reply.urn) == Some(extension);
        self.extensions.iter().find(named)?.data.as_ref()
    }

    /// The longest delay that any of the errors asks for.
    pub fn retry_after(&self) -> Option<Duration> {
        self.errors.iter().filter_map(ErrorObject::retry_after).max()
    }
}
