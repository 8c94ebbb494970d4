//! What a server posts when an operation ends, and the signatures on it.

use std::fmt;

use base64::{Engine, engine::general_purpose::STANDARD, engine::general_purpose::STANDARD_NO_PAD};
use hmac::{Hmac, KeyInit, Mac};
use schemars::JsonSchema;
use serde::Serialize;
use sha2::Sha256;

use crate::{
    ErrorObject, OperationId, Protocol, RawJson, Status, Timestamp,
    members::deserialize_from_members,
};

/// The header with `sha256=` and the hex HMAC of the body.
pub const SIGNATURE_HEADER: &str = "x-forrst-signature";
/// The Standard Webhooks header that names a delivery. It is the same in every retry.
pub const WEBHOOK_ID_HEADER: &str = "webhook-id";
/// The Standard Webhooks header with the time of this try, in seconds since 1970.
pub const WEBHOOK_TIMESTAMP_HEADER: &str = "webhook-timestamp";
/// The Standard Webhooks header that signs the id, the time and the body.
pub const WEBHOOK_SIGNATURE_HEADER: &str = "webhook-signature";

/// The body of a callback.
#[derive(Debug, Clone, PartialEq, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct CallbackBody {
    /// The protocol's name and version.
    pub protocol: Protocol,
    /// The outcome.
    pub callback: Callback,
}

impl From<Callback> for CallbackBody {
    fn from(callback: Callback) -> Self {
        Self { protocol: Protocol::CURRENT, callback }
    }
}

deserialize_from_members!(CallbackBody, |members| {
    members.required::<Callback>(&["callback"]).map(Self::from)
});

/// The outcome of an operation, as a callback reports it.
#[derive(Debug, Clone, PartialEq, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct Callback {
    /// Names the operation.
    pub operation_id: OperationId,
    /// The request that started it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub original_request_id: Option<String>,
    /// How it ended.
    pub status: Status,
    /// The result, if it completed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub result: Option<RawJson>,
    /// Why it did not.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub errors: Vec<ErrorObject>,
    /// When it ended.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub completed_at: Option<Timestamp>,
}

impl Callback {
    /// A callback with none of the optional members.
    pub fn new(operation_id: OperationId, status: Status) -> Self {
        let (original_request_id, result, errors, completed_at) = Default::default();
        Self { operation_id, original_request_id, status, result, errors, completed_at }
    }
}

deserialize_from_members!(Callback, |members| {
    let status = members.required(&["status", "current_status"])?;
    let result = members.get("result").or(members.get("output")).map(RawJson::from);
    Ok(Self {
        operation_id: members.required(&["operation_id", "id"])?,
        original_request_id: members.lenient("original_request_id"),
        status,
        result: result.or((status == Status::Completed).then(RawJson::null)),
        errors: ErrorObject::list_in(members),
        completed_at: members.lenient("completed_at"),
    })
});

/// The key that signs callbacks. It never shows in `Debug` output.
#[derive(Clone)]
pub struct Secret {
    mac: Hmac<Sha256>,
    key_bytes: usize,
}

/// The text cannot serve as a [`Secret`].
#[derive(Debug, Clone, thiserror::Error)]
#[error("the callback secret {0}; make one with `echo whsec_$(openssl rand -base64 32)`")]
pub struct InvalidSecret(&'static str);

impl Secret {
    /// The key is the base64 after `whsec_`, decoded, or else the text's own bytes.
    pub fn new(text: &str) -> Result<Self, InvalidSecret> {
        let key = match text.strip_prefix("whsec_") {
            Some(encoded) => STANDARD_NO_PAD
                .decode(encoded.trim_end().trim_end_matches('='))
                .map_err(|_| InvalidSecret("is not base64 after whsec_"))?,
            None => text.as_bytes().to_vec(),
        };
        if key.is_empty() || text.trim().is_empty() {
            return Err(InvalidSecret("is empty"));
        }
        let mac =
            Hmac::new_from_slice(&key).map_err(|_| InvalidSecret("has an unusable length"))?;
        Ok(Self { mac, key_bytes: key.len() })
    }

    /// Whether the key has fewer than the 24 bytes that Standard Webhooks asks for.
    #[doc(hidden)]
    pub fn is_short(&self) -> bool {
        self.key_bytes < 24
    }

    /// The value of [`SIGNATURE_HEADER`] for `body`.
    pub fn sign(&self, body: &[u8]) -> String {
        format!(
            "sha256={}",
            hex::encode(self.mac.clone().chain_update(body).finalize().into_bytes())
        )
    }

    /// Whether `header` is what [`Secret::sign`] gives, compared in constant time.
    pub fn verify(&self, body: &[u8], header: &str) -> bool {
        let tag = header.trim().strip_prefix("sha256=").and_then(|tag| hex::decode(tag).ok());
        tag.is_some_and(|tag| self.mac.clone().chain_update(body).verify_slice(&tag).is_ok())
    }

    /// The value of [`WEBHOOK_SIGNATURE_HEADER`].
    pub fn sign_webhook(&self, id: &str, timestamp: i64, body: &[u8]) -> String {
        format!("v1,{}", STANDARD.encode(self.webhook(id, timestamp, body).finalize().into_bytes()))
    }

    /// Whether any of the signatures in `header` is this key's, compared in constant time.
    ///
    /// An `id` with a dot never verifies: dots join the signed parts, so with one the start of a
    /// signed body could pass for the id and the time.
    pub fn verify_webhook(&self, id: &str, timestamp: i64, body: &[u8], header: &str) -> bool {
        if id.contains('.') {
            return false;
        }
        let mac = self.webhook(id, timestamp, body);
        let tags = header.split_whitespace().filter_map(|one| one.strip_prefix("v1,"));
        tags.filter_map(|tag| STANDARD.decode(tag).ok())
            .any(|tag| mac.clone().verify_slice(&tag).is_ok())
    }

    fn webhook(&self, id: &str, timestamp: i64, body: &[u8]) -> Hmac<Sha256> {
        self.mac.clone().chain_update(format!("{id}.{timestamp}.")).chain_update(body)
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Secret(..)")
    }
}
