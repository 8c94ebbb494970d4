//! What the server's capabilities promise, where a server that lacks it would not say so.

use std::{sync::Arc, time::Duration};

use forrst_core::{
    Context, ErrorCode,
    extension::{Extension, SUBMIT_URN},
    operations::{ATOMIC_KEYS, URN},
    system::{CAPABILITIES, Capabilities},
};
use parking_lot::Mutex;
use tokio::time::Instant;

use crate::{
    Client, Error,
    client::invocation,
    retry::{Retrier, is_lasting},
    transport::Fault,
};

/// A client outlives the upgrades of its server.
const KEPT_FOR: Duration = Duration::from_secs(60);

#[derive(Debug, Clone, Default)]
pub(crate) struct Features {
    /// It can start an operation later.
    pub(crate) submit: bool,
    /// It stores the key and the effect of `send` or `retry` in one write.
    pub(crate) atomic_keys: bool,
    /// The protocol's extensions that it lists.
    pub(crate) extensions: Arc<[Extension]>,
}

impl From<Capabilities> for Features {
    fn from(capabilities: Capabilities) -> Self {
        let served = |urn| capabilities.extensions.iter().find(|served| served.urn == urn);
        Self {
            submit: served(SUBMIT_URN).is_some(),
            atomic_keys: served(URN).is_some_and(|it| it.features.iter().any(|f| f == ATOMIC_KEYS)),
            extensions: capabilities
                .extensions
                .iter()
                .filter_map(|it| Extension::of(&it.urn))
                .collect(),
        }
    }
}

/// The server's latest answer, and its time.
#[derive(Debug, Default)]
pub(crate) struct KnownFeatures(Mutex<Option<(Features, Instant)>>);

impl KnownFeatures {
    /// Asks the server, unless it has answered lately. One that cannot tell has none.
    pub(crate) async fn get(
        &self,
        client: &Client,
        context: &Context,
        mut retrier: Retrier,
    ) -> Result<Features, Error> {
        let known = self.0.lock().clone();
        if let Some((features, _)) = known.filter(|(_, since)| since.elapsed() < KEPT_FOR) {
            return Ok(features);
        }
        let call = invocation(CAPABILITIES, &())?;
        let features = match client.ask::<Capabilities>(&call, context, &mut retrier).await {
            Ok(capabilities) => capabilities.into(),
            Err(error) => without_capabilities(error.into())?,
        };
        *self.0.lock() = Some((features.clone(), Instant::now()));
        Ok(features)
    }
}

/// An outage or a bad token says nothing about the server, and is the caller's to see.
fn without_capabilities(fault: Fault) -> Result<Features, Error> {
    let is_answer = match &fault.error {
        Error::Server { .. } => fault.error.code() != Some(&ErrorCode::Unauthorized),
        Error::Protocol { .. } | Error::TooLarge { .. } => true,
        _ => false,
    };
    if is_answer && is_lasting(&fault) { Ok(Features::default()) } else { Err(fault.error) }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::transport::scripted::{Scripted, answer};

    #[tokio::test(start_paused = true)]
    async fn an_upgrade_of_the_server_is_seen_within_a_minute() {
        let (client, script) =
            Scripted::client([json!([]), json!([{"urn": SUBMIT_URN}])].map(|it| {
                answer(
                    json!({"result": {"service": "s", "protocol_versions": [], "extensions": it}}),
                )
            }));
        for (pause, expected) in [(0, false), (59, false), (1, true), (59, true)] {
            tokio::time::advance(Duration::from_secs(pause)).await;
            let features = client.features(&Context::default(), client.retrier()).await.unwrap();
            assert_eq!(features.submit, expected);
        }
        assert_eq!(script.times(), [0, 60_000]);
    }
}
