//! Verifies and reads the callbacks and webhooks that a server posts.

use std::time::Duration;

use aws_lc_rs::signature::{ED25519, UnparsedPublicKey};
use base64::{
    Engine,
    engine::general_purpose::{STANDARD, STANDARD_NO_PAD},
};
use forrst_core::{
    Function, OperationId, RawJson, Status, Timestamp,
    callback::{
        Callback, CallbackBody, SIGNATURE_HEADER, Secret, WEBHOOK_ID_HEADER,
        WEBHOOK_SIGNATURE_HEADER, WEBHOOK_TIMESTAMP_HEADER,
    },
    extension::{ReplayEvent, WebhookEvent},
};
use http::HeaderMap;
use serde::de::DeserializeOwned;

use crate::{Error, client::decode};

/// Each Ed25519 signature costs a pass over the body, and anybody can send them.
const MOST_SIGNATURES: usize = 8;

/// Checks that a callback is recent and comes from a server that knows the secret.
///
/// ```
/// use forrst_client::{CallbackError, CallbackVerifier, HeaderMap};
///
/// let verifier = CallbackVerifier::new("the new secret")?.secret("the old secret")?;
/// let refusal = verifier.verify(&HeaderMap::new(), b"{}").unwrap_err();
/// assert!(matches!(refusal, CallbackError::Header { .. }));
/// # Ok::<(), forrst_client::Error>(())
/// ```
#[derive(Debug, Clone)]
pub struct CallbackVerifier {
    secrets: Vec<Secret>,
    public_keys: Vec<[u8; 32]>,
    tolerance: Duration,
    allow_untimed: bool,
}

impl CallbackVerifier {
    /// Accepts callbacks signed with `secret`: `whsec_` and base64, or any other text but an empty one.
    pub fn new(secret: impl AsRef<str>) -> Result<Self, Error> {
        Self::keyless().secret(secret)
    }

    /// Accepts webhooks of the version `v1a` that the server with this public key has signed. Its capabilities
    /// give the key, as `whpk_` and base64.
    pub fn for_public_key(key: impl AsRef<str>) -> Result<Self, Error> {
        Self::keyless().public_key(key)
    }

    fn keyless() -> Self {
        let tolerance = Duration::from_secs(5 * 60);
        Self { secrets: Vec::new(), public_keys: Vec::new(), tolerance, allow_untimed: false }
    }

    /// Accepts webhooks signed for this public key too.
    pub fn public_key(mut self, key: impl AsRef<str>) -> Result<Self, Error> {
        let encoded = key.as_ref().trim().strip_prefix("whpk_").map(|it| it.trim_end_matches('='));
        let key = encoded.and_then(|it| STANDARD_NO_PAD.decode(it).ok()?.try_into().ok());
        let why = "a public key is whpk_ and the base64 of 32 bytes";
        self.public_keys.push(key.ok_or_else(|| Error::invalid(why))?);
        Ok(self)
    }

    /// Accepts callbacks signed with `secret` too, so that servers can change theirs one by one.
    pub fn secret(mut self, secret: impl AsRef<str>) -> Result<Self, Error> {
        let secret = Secret::new(secret.as_ref()).map_err(|why| Error::invalid(why.to_string()))?;
        self.secrets.push(secret);
        Ok(self)
    }

    /// How far a callback's timestamp may be from this machine's clock, in either direction;
    /// 5 minutes by default.
    pub fn tolerance(mut self, tolerance: Duration) -> Self {
        self.tolerance = tolerance;
        self
    }

    /// Also accepts a callback that has `X-Forrst-Signature` and no Standard Webhooks header, as
    /// other Forrst servers send it.
    ///
    /// That signature covers no time. Whoever has seen any callback under one of the secrets can
    /// then send it again at any time, so the receiver must remember which operations it has handled.
    pub fn allow_untimed(mut self, allowed: bool) -> Self {
        self.allow_untimed = allowed;
        self
    }

    /// Checks the signature in constant time, then the timestamp, and only then parses the body.
    ///
    /// `body` must be the bytes as they came, and not JSON that was parsed and written again.
    pub fn verify(
        &self,
        headers: &HeaderMap,
        body: &[u8],
    ) -> Result<VerifiedCallback, CallbackError> {
        let standard = [WEBHOOK_ID_HEADER, WEBHOOK_TIMESTAMP_HEADER, WEBHOOK_SIGNATURE_HEADER];
        let untimed = headers.contains_key(SIGNATURE_HEADER)
            && !standard.into_iter().any(|name| headers.contains_key(name));
        if !untimed {
            self.check_timed(headers, body)?;
        } else if self.allow_untimed {
            let signature = header(headers, SIGNATURE_HEADER)?;
            self.check_signature(|secret| secret.verify(body, signature))?;
        } else {
            return Err(CallbackError::Untimed);
        }
        Ok(VerifiedCallback(parse::<CallbackBody>(body)?.callback))
    }

    /// As [`verify`](Self::verify), for an event of the webhook extension. The header `webhook-id` tells a repeat.
    pub fn verify_webhook(
        &self,
        headers: &HeaderMap,
        body: &[u8],
    ) -> Result<WebhookEvent, CallbackError> {
        self.check_timed(headers, body)?;
        parse(body)
    }

    /// As [`verify`](Self::verify), for the callback of a call that the replay extension had queued.
    pub fn verify_replay(
        &self,
        headers: &HeaderMap,
        body: &[u8],
    ) -> Result<ReplayEvent, CallbackError> {
        self.check_timed(headers, body)?;
        parse(body)
    }

    fn check_timed(&self, headers: &HeaderMap, body: &[u8]) -> Result<(), CallbackError> {
        let signature = header(headers, WEBHOOK_SIGNATURE_HEADER)?;
        let id = header(headers, WEBHOOK_ID_HEADER)?;
        let sent = header(headers, WEBHOOK_TIMESTAMP_HEADER)?.parse::<i64>();
        let sent = sent.map_err(|_| CallbackError::Header { name: WEBHOOK_TIMESTAMP_HEADER })?;
        if !self.has_public_key_for(id, sent, body, signature) {
            self.check_signature(|secret| secret.verify_webhook(id, sent, body, signature))?;
        }
        let skew = Duration::from_secs(sent.abs_diff(Timestamp::now().unix_millis() / 1000));
        if skew > self.tolerance {
            return Err(CallbackError::Timestamp { skew, tolerance: self.tolerance });
        }
        Ok(())
    }

    fn has_public_key_for(&self, id: &str, sent: i64, body: &[u8], header: &str) -> bool {
        // With a dot in the id, the same bytes would stand for another id and time.
        if self.public_keys.is_empty() || id.contains('.') {
            return false;
        }
        let signed = [format!("{id}.{sent}.").as_bytes(), body].concat();
        let tags = header.split_whitespace().filter_map(|it| it.strip_prefix("v1a,"));
        tags.take(MOST_SIGNATURES).filter_map(|tag| STANDARD.decode(tag).ok()).any(|tag| {
            let mut keys = self.public_keys.iter();
            keys.any(|key| UnparsedPublicKey::new(&ED25519, key).verify(&signed, &tag).is_ok())
        })
    }

    fn check_signature(&self, matches: impl Fn(&Secret) -> bool) -> Result<(), CallbackError> {
        if self.secrets.iter().any(matches) { Ok(()) } else { Err(CallbackError::Signature) }
    }
}

fn parse<Body: DeserializeOwned>(body: &[u8]) -> Result<Body, CallbackError> {
    let parsed = serde_json::from_slice(&forrst_core::reserved::mask(body));
    parsed.map_err(|why| CallbackError::Body { message: why.to_string() })
}

fn header<'a>(headers: &'a HeaderMap, name: &'static str) -> Result<&'a str, CallbackError> {
    headers.get(name).and_then(|value| value.to_str().ok()).ok_or(CallbackError::Header { name })
}

/// The outcome of an operation, from a callback that has passed [`CallbackVerifier::verify`].
#[derive(Debug, Clone)]
pub struct VerifiedCallback(Callback);

impl VerifiedCallback {
    /// Names the operation. A callback can arrive more than once, and this tells a repeat.
    pub fn operation_id(&self) -> &OperationId {
        &self.0.operation_id
    }

    /// The id of the request that started the operation.
    pub fn request_id(&self) -> Option<&str> {
        self.0.original_request_id.as_deref()
    }

    /// How the operation ended.
    pub fn status(&self) -> Status {
        self.0.status
    }

    /// When the operation ended.
    pub fn completed_at(&self) -> Option<Timestamp> {
        self.0.completed_at
    }

    /// The result as the type that `function` returns, or [`Error::Failed`], [`Error::Cancelled`]
    /// or [`Error::Decode`]. A callback does not name its function, so the receiver has to know it.
    pub fn result<Args, Output: DeserializeOwned>(
        &self,
        _function: Function<Args, Output>,
    ) -> Result<Output, Error> {
        decode(self.result_raw()?, Some(self.operation_id()))
    }

    /// As [`VerifiedCallback::result`], with the JSON as it came.
    pub fn result_raw(&self) -> Result<RawJson, Error> {
        let operation_id = self.operation_id().clone();
        match self.status() {
            Status::Completed => Ok(self.0.result.clone().unwrap_or_else(RawJson::null)),
            Status::Failed => Err(Error::Failed { operation_id, errors: self.0.errors.clone() }),
            Status::Cancelled => Err(Error::Cancelled { operation_id }),
            status => Err(Error::protocol(format!("a callback's status is final, not {status}"))),
        }
    }
}

/// Why a request is not taken as a callback. No message holds a secret or a signature.
#[derive(Debug, Clone, thiserror::Error)]
#[non_exhaustive]
pub enum CallbackError {
    /// A header that the check needs is missing, or has no value of its kind.
    #[error("the callback's header {name} is missing or malformed")]
    #[non_exhaustive]
    Header {
        /// The header's name, in lower case.
        name: &'static str,
    },
    /// The only signature covers no time. See [`CallbackVerifier::allow_untimed`].
    #[error(
        "the callback has only X-Forrst-Signature, which does not show its age; \
         set allow_untimed if its server sends no webhook-signature"
    )]
    Untimed,
    /// None of the secrets has signed this request.
    #[error(
        "the callback's signature matches no secret; \
         check the secret, and pass the body exactly as it came"
    )]
    Signature,
    /// The signature holds, but was made too long ago or in the future.
    #[error(
        "the callback's timestamp is {} from this clock, and the tolerance is {}; \
         it is a replay, or one of the clocks is wrong",
        forrst_core::spoken(*skew),
        forrst_core::spoken(*tolerance)
    )]
    #[non_exhaustive]
    Timestamp {
        /// The distance between the timestamp and this machine's clock.
        skew: Duration,
        /// The greatest distance that is accepted.
        tolerance: Duration,
    },
    /// The signature holds, but the body is not a callback.
    #[error("the signed body is not a Forrst callback: {message}")]
    #[non_exhaustive]
    Body {
        /// What is wrong with it.
        message: String,
    },
}
