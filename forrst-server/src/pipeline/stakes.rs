//! Holds a call's stakes while it runs or waits for its operation.

use std::sync::Arc;

use super::{
    exchange::Exchange,
    verdict::{Failure, Verdict},
};
use crate::{
    engine::Staked,
    model::{Error, Refusal},
};

/// The stakes in the call's terms, if it has any. They have yet to be granted.
pub(super) fn take(exchange: &mut Exchange<'_>) -> Result<Option<Arc<Staked>>, Error> {
    let Some(stakes) = exchange.terms.stakes.take() else { return Ok(None) };
    let Exchange { host, facts, .. } = exchange;
    Ok(Some(host.require_engine()?.stakes().stake(
        *stakes,
        facts.scope.owner(),
        facts.notes.clone(),
    )))
}

/// Gives them back before the answer, so that the client's next call finds its lock free. A request whose
/// cancel has succeeded is cancelled, whatever has come of its work.
pub(super) async fn leave(
    exchange: &mut Exchange<'_>,
    staked: Option<Arc<Staked>>,
    verdict: Verdict,
) -> Verdict {
    let Some(staked) = staked else { return verdict };
    exchange.report.granted_at = staked.granted_at();
    if Box::pin(staked.leave()).await { Err(Failure::refused(Refusal::Cancelled)) } else { verdict }
}
