//! Runs a queued call of an inline function, as the handler of its operation.

use std::time::Duration;

use forrst_core::{ErrorCode, RawJson};
use tokio::time::sleep;

use super::{
    handler::Operation,
    keyed::{KeyedCall, KeyedCalls},
    verdict::Keyed,
};
use crate::model::{Error, IdempotencyKey, KeyUse, Outcome, Ticket};

/// The pause while a call that came after the window runs under the same key.
const PAUSE: Duration = Duration::from_millis(250);

/// Runs what `start` gives. Under an idempotency key, it takes the outcome of a direct call that was first.
pub(crate) async fn replay_call<Fut>(
    op: &Operation,
    arguments: &RawJson,
    start: impl Fn() -> Result<Fut, Error>,
) -> Result<RawJson, Error>
where
    Fut: Future<Output = Result<RawJson, Error>> + Send + 'static,
{
    let (node, origin) = (&op.attempt.held.node, &op.attempt.origin);
    let Some((key, ttl)) = origin.queued.as_ref().and_then(|it| it.key.as_ref()) else {
        return start()?.await;
    };
    let key = KeyUse { key: IdempotencyKey(hex::decode(key)?), ttl: *ttl, follows_retries: false };
    let (calls, ticket) = (KeyedCalls::default(), Ticket::default());
    let outcome = loop {
        let (request_id, work) = (origin.request_id.clone(), start()?);
        let call =
            KeyedCall { key: key.clone(), request_id, arguments, staked: None, deadline: None };
        match calls.run(node, call, &ticket, |_| async { work.await.map(Some) }).await? {
            Keyed::Taken(outcome) => break outcome,
            Keyed::Held(Some(earlier)) if !earlier.has_same_arguments => {
                return Err(Error::new(
                    ErrorCode::IdempotencyConflict,
                    "the key was used with other arguments",
                ));
            }
            Keyed::Held(Some(earlier)) if earlier.outcome.is_some() => {
                break earlier.outcome.unwrap_or(Outcome::Cancelled);
            }
            _ => sleep(PAUSE).await,
        }
    };
    match outcome {
        Outcome::Completed(result) => Ok(result),
        Outcome::Failed(errors) => Err(errors
            .into_iter()
            .next()
            .map_or_else(Error::cancelled, Error::from_object)
            .permanent()),
        Outcome::Cancelled => Err(Error::cancelled()),
    }
}
