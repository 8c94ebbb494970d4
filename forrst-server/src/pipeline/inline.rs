//! Calls an inline function, under an idempotency key if the request has one.

use std::time::Duration;

use forrst_core::extension::Priority;
use tokio::time::timeout_at;

use super::dispatch::Admitted;
use crate::{
    engine::Keyed,
    extensions,
    extensions::{Replies, Verdict, deadline::Deadline, idempotency::Key, priority},
    functions::registry::Start,
    model::{Error, guarded},
    service::Service,
};

pub(crate) async fn call(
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
        let key =
            Key::new(asked, &call, facts.scope.owner(), (settings.retention, &settings.limits));
        key.map(|key| (key, engine, facts.origin.request_id.clone(), facts.ticket.clone()))
    });
    // The protocol's own functions wrap a result, so theirs may be larger.
    let limit = if built_in { usize::MAX } else { settings.limits.result_bytes };
    let work = guarded(start(service, facts));
    let work = async move {
        let result = match deadline {
            Some(deadline) if deadline.check().is_err() => None,
            Some(deadline) => timeout_at(deadline.at(), work).await.ok(),
            None => Some(work.await),
        };
        match result.transpose()? {
            Some(result) if result.as_str().len() > limit => {
                Err(Error::too_large("the result", result.as_str().len(), limit))
            }
            result => Ok(result),
        }
    };
    let late = || deadline.map_or_else(Error::cancelled, Deadline::exceeded);
    let Some((key, engine, request_id, ticket)) = keyed.transpose()? else {
        return Ok(work.await?.ok_or_else(late)?);
    };
    match Box::pin(engine.call_once(
        key.key.clone(),
        (request_id.clone(), &call.arguments),
        &ticket,
        work,
    ))
    .await?
    {
        Keyed::Late => Err(late().into()),
        Keyed::Taken(outcome) => {
            key.processed(&request_id, engine.now(), replies);
            extensions::verdict(outcome)
        }
        Keyed::Held(earlier) => {
            let earlier = earlier.ok_or_else(|| key.freed())?;
            key.repeated(&earlier, engine.now(), replies)?;
            extensions::verdict(earlier.outcome.ok_or_else(|| key.busy(Duration::from_secs(1)))?)
        }
    }
}
