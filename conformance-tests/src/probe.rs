//! What the runner finds out about a server before the first case.

use std::sync::Arc;

use forrst_core::system::CAPABILITIES;
use futures_util::future::join_all;
use serde_json::json;

use crate::{
    calls::PING,
    case::Check,
    draft::Draft,
    exchange::{Wire, entry},
    extension::{SPELLINGS, days_from_now, harmless_options},
    session::Session,
    target::Target,
};

/// What came of declaring an extension.
#[derive(Clone, Default)]
pub(crate) struct Probe {
    /// The URN for which the extension's data came back.
    pub(crate) taken: Option<String>,
    /// The answer to the spelling that was tried first, which is the listed one if any is.
    pub(crate) first: Option<Arc<Wire>>,
}

/// Asks the server what it has, and tries what it does not say. Fails if no answer comes at all.
pub(crate) async fn survey(target: &mut Target) -> Check {
    let session = Session::new(Arc::new(target.clone()));
    let capabilities = session.in_time(session.call(CAPABILITIES.name(), json!({})).send()).await?;
    target.capabilities = capabilities.json["result"].clone();
    let pong = session.in_time(session.call(PING, json!({})).send()).await;
    target.has_ping = !pong.is_ok_and(|it| it.has_error("FUNCTION_NOT_FOUND"));

    // A run that was given a function calls no other.
    target.has_test_service = target.profile.function.is_none()
        && target.listed("functions", "name").any(|it| it == "conformance.work");
    if target.has_test_service {
        target.profile.add_test_service();
    }

    // Async comes first, so that the other probes need not wait for the function.
    for names in [&["async"][..], &["deadline", "idempotency", "priority", "tracing"]] {
        let known = Arc::new(target.clone());
        let probes = join_all(names.iter().map(|name| probe(Session::new(known.clone()), name)));
        target.probes.extend(names.iter().copied().zip(probes.await));
    }
    let retry = probe_retry(&Session::new(Arc::new(target.clone()))).await;
    target.probes.extend(retry.map(|it| ("retry", it)));
    Ok(())
}

/// No request declares the retry extension, so it shows only beside a retryable error.
async fn probe_retry(session: &Session) -> Option<Probe> {
    session.needs("deadline").ok()?;
    let late = session.quick().ok()?.with("deadline", days_from_now(-1));
    let answer = session.in_time(late.send()).await.ok()?;
    session.tidy().await;
    let taken = entry(&answer.json, "retry").and_then(|it| it["urn"].as_str()).map(str::to_owned);
    Some(Probe { taken, first: Some(answer.wire) })
}

async fn probe(session: Session, extension: &str) -> Probe {
    let (likely, mut probe) = (session.target.urn(extension), Probe::default());
    let Ok(draft) = carrier(&session, extension) else { return probe };
    let others =
        SPELLINGS.map(|it| format!("{it}{extension}")).into_iter().filter(|it| *it != likely);
    for urn in [likely.clone()].into_iter().chain(others) {
        let draft = draft.clone().declaring(&urn, harmless_options(extension));
        let Ok(answer) = session.in_time(draft.send()).await else { continue };
        probe.first.get_or_insert(answer.wire.clone());
        if answer.data(extension).is_object() {
            probe.taken = Some(urn);
            break;
        }
    }
    session.tidy().await;
    probe
}

/// The call that the extension is most likely to apply to.
pub(crate) fn carrier<'a>(session: &'a Session, extension: &str) -> Check<Draft<'a>> {
    match extension {
        "async" => session.work(),
        "idempotency" | "priority" => {
            session.work().map(Draft::preferring_async).or_else(|_| session.quick())
        }
        _ => session.quick(),
    }
}
