//! Calls an inline function, under an idempotency key if the request has one.

use std::{sync::Arc, time::Duration};

use forrst_core::{RawJson, extension::Priority};
use tracing::Instrument;

use super::{Service, access::guarded, dispatch::Admitted, registry::Start};
use crate::{
    Error,
    engine::Engine,
    extensions,
    extensions::{
        Replies, Verdict, deadline,
        idempotency::{Earlier, Keyed},
        priority,
    },
    store::{Outcome, Pace},
};

pub(super) async fn call(
    service: &Service,
    start: Start,
    built_in: bool,
    admitted: Admitted,
    replies: &mut Replies,
) -> Verdict {
    let (Admitted { call, facts, declared, deadline }, settings) = (admitted, service.settings());
    if let Some(asked) = &declared.priority {
        priority::reply(asked, Priority::Normal, replies);
    }
    let keyed = declared.idempotency.as_ref().zip(service.engine()).map(|(asked, engine)| {
        let keyed =
            Keyed::new(asked, &call, facts.scope.owner(), (settings.retention, &settings.limits));
        keyed.map(|keyed| (keyed, engine, facts.origin.request_id.clone()))
    });
    // The protocol's own functions wrap a result, so theirs may be larger.
    let limit = if built_in { usize::MAX } else { settings.limits.result_bytes };
    let work = Pace::only_if(built_in, start(service, facts));
    let work = async move {
        deadline.map(deadline::Deadline::check).transpose()?;
        let result = deadline::within(deadline, guarded(work)).await??;
        match result.as_str().len() {
            size if size > limit => Err(Error::too_large("the result", size, limit)),
            _ => Ok(result),
        }
    };
    match keyed.transpose()? {
        None => Ok(work.await?),
        Some((keyed, engine, request_id)) => {
            Box::pin(once(engine, keyed, request_id, &call.arguments, work, replies)).await
        }
    }
}

async fn once(
    engine: &Arc<Engine>,
    keyed: Keyed,
    request_id: String,
    arguments: &RawJson,
    work: impl Future<Output = Result<RawJson, Error>> + Send + 'static,
    replies: &mut Replies,
) -> Verdict {
    let digest = arguments.digest();
    let taking = (engine.clone(), keyed.key.clone(), digest.clone(), request_id.clone());
    // In a task of its own, so that a client that goes away finds the outcome when it tries again.
    let task = async move {
        let Some(held) = taking.0.take_key(taking.1, taking.2, taking.3).await? else {
            return Ok(None);
        };
        let outcome = match work.await {
            Ok(result) => Outcome::Completed(result),
            Err(error) if error.is_retryable() => {
                held.settle(None).await;
                return Err(error);
            }
            Err(error) => Outcome::Failed(vec![error.publish_bounded()]),
        };
        held.settle(Some(outcome.clone())).await;
        Ok(Some(outcome))
    };
    if let Some(outcome) = tokio::spawn(task.in_current_span()).await.map_err(Error::from)?? {
        keyed.processed(&request_id, engine.db.now(), replies);
        return extensions::verdict(outcome);
    }
    let holder = engine.db.inline_key(&keyed.key.id).await.map_err(Error::unavailable)?;
    let holder = holder.ok_or_else(|| keyed.freed())?;
    let earlier = Earlier {
        same_arguments: holder.digest == digest,
        digest: holder.digest,
        request_id: holder.request_id,
        // Until the call ends, the store has only the end of its lease.
        expires_at: holder.finished_at.map_or(keyed.expiry(engine.db.now()), |_| holder.expires_at),
        finished_at: holder.finished_at,
    };
    keyed.repeated(earlier, replies)?;
    extensions::verdict(holder.outcome.ok_or_else(|| keyed.busy(Duration::from_secs(1)))?)
}
