//! What a handler has to do with the extensions: its locale and query, its usage, and its own webhooks.

use forrst_core::{RawJson, Status, extension::Locale};
use serde::Serialize;

use super::{
    attempt::{Attempt, Unfinished},
    journal::{encode, mistake},
    operation::Operation,
    step_name::StepName,
};
use crate::{
    model::{Error, Meters, OpId, Query, StepKind},
    store::{Emit, ReportUsage, SaveStep, StepRow},
};

impl<S> Operation<S> {
    /// The locale that was chosen for the request, if its function has [languages](crate::Builder::languages) or
    /// it has asked for one. Children inherit it.
    pub fn locale(&self) -> Option<&Locale> {
        self.attempt.origin.locale.as_deref()
    }

    /// The request's query, or the default one. It fails if the function has no
    /// [rules for queries](crate::Builder::query), and for a child or a schedule's operation, which has no request.
    pub fn query(&self) -> Result<&Query, Error> {
        self.attempt.origin.query()
    }

    /// Says how much the operation has used of a [quota](crate::Builder::quota) so far, in all. The latest
    /// report is counted when the operation ends, however it ends, so a replayed one does no harm.
    /// A negative amount gives back, as for storage that was freed.
    pub fn report_usage(
        &self,
        quota: &str,
        total: i64,
    ) -> impl Future<Output = Result<(), Error>> + Send {
        let (attempt, meter) = (&*self.attempt, Meters::find(self.meters(), quota));
        async move {
            attempt.check_running()?;
            let (node, meter) = (&attempt.held.node, meter?);
            let draw = meter.draw(quota, &attempt.row.owner, total);
            let write = || node.db.write(ReportUsage(attempt.held.hold.lease, meter, draw));
            if attempt.ask("usage", "cannot be saved in", write).await? {
                Ok(())
            } else {
                Err(attempt.lost().await)
            }
        }
    }

    pub(crate) fn meters(&self) -> Option<&Meters> {
        self.attempt.held.node.settings.meters.get(&*self.attempt.setting.own.queue.function)
    }

    /// Posts an event of one of the function's [own types](crate::Builder::webhook_events), if the request has
    /// asked for a webhook that wants it. This is a step, so the event is stored once.
    pub fn post_event(
        &self,
        name: impl Into<StepName>,
        kind: &str,
        body: &impl Serialize,
    ) -> impl Future<Output = Result<(), Error>> + Send {
        let (attempt, name) = (&*self.attempt, name.into());
        let body = encode(&name.name, body, attempt.held.node.settings.limits.message_bytes);
        async move { post(attempt, name, kind, body?).await }
    }
}

async fn post(attempt: &Attempt, name: StepName, kind: &str, body: RawJson) -> Result<(), Error> {
    let (node, lease) = (&attempt.held.node, attempt.held.hold.lease);
    let declared = node.settings.events.get(&*attempt.setting.own.queue.function);
    if !declared.is_some_and(|it| it.contains(kind)) {
        let why = format!("posts {kind:?}, which is not among the function's `webhook_events`");
        return Err(mistake(&name.name, why));
    }
    let row = attempt.begin(&name, StepKind::Work).await?.row;
    if row.status == Status::Completed {
        return Ok(());
    }
    attempt.journal.caught_up();
    let mut step = Unfinished::new(attempt, StepRow { kind: StepKind::Work, ..row });
    let row = step.end(Status::Completed, Some(RawJson::null()));
    if !attempt.origin.webhook.as_ref().is_some_and(|it| it.events.iter().any(|it| it == kind)) {
        return attempt.save(row, &[]).await;
    }
    let notice = OpId::generate(node.db.now());
    let write = || {
        let step = SaveStep(lease, row.clone(), Vec::new());
        node.db.write(Emit { step, notice, topic: kind.to_owned(), body: body.clone() })
    };
    if !attempt.ask(&name.name, "has an event that cannot be saved in", write).await? {
        return Err(attempt.lost().await);
    }
    attempt.saved(&name.name).await;
    Ok(())
}
