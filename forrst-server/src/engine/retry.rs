//! Starts an operation that goes on from where another has failed.

use std::{sync::Arc, time::Duration};

use forrst_core::{
    ErrorCode, Labels, OperationId, RawJson, Status, Version,
    extension::{Acceptance, Priority},
};
use tokio::time::{Instant, sleep};

use super::{
    control::{parse_id, refusal, still_undoing},
    node::Node,
    reader::Reader,
    record::acceptance,
    stakes::Staked,
    submit::{Intake, Submission, backlog_full, damage},
};
use crate::{
    model::{Backoff, Error, KeyHold, OpId, Origin, Owner, Phase, Refusal, Scope, Stakes},
    store::{Accepted, Beginning, DRAFT_TIME, OperationRow, Receipt, Resume, Resumed, StoreError},
};

/// A failed or cancelled operation, as far as a retry of it needs to know.
pub(crate) struct Precedent {
    pub(crate) progress: Inheritance,
    pub(crate) function: String,
    pub(crate) version: Version,
    pub(crate) owner: Owner,
    pub(crate) priority: Priority,
    pub(crate) origin: Origin,
    pub(crate) labels: Labels,
    pub(crate) arguments: RawJson,
}

/// What a retry gets of the work before it.
pub(crate) struct Inheritance {
    source: OpId,
    /// The place of the first step, unless it gets nothing.
    from: Option<usize>,
    /// Whether to refuse if there is a retry already.
    pub(crate) only_once: bool,
}

/// What a retry starts from. It waits until a cancelled handler and the children have stopped, which no
/// signal tells.
pub(super) async fn precedent(
    reader: Reader<'_>,
    wire_id: &OperationId,
    is_fresh: bool,
) -> Result<Precedent, Error> {
    let (node, id) = (reader.node, parse_id(wire_id)?);
    let (mut row, give_up) = (reader.find(id).await?, Instant::now() + node.settings.sync_wait);
    if let status @ (Status::Pending | Status::Processing | Status::Completed) = row.state.status {
        let why = "only a failed or cancelled operation can be retried";
        return Err(refusal(ErrorCode::Conflict, why, wire_id, status));
    }
    let undo = row.family.0.as_ref().and_then(|it| it.undo_state(row.state.status, row.undos));
    if undo.as_ref().is_some_and(|it| !it.status.is_final())
        || open_undos(node, &row).await?.iter().any(|it| !it.state.status.is_final())
    {
        return Err(still_undoing(wire_id, row.state.status));
    }
    let mut looks = 0;
    while matches!(row.phase, Phase::Stopping | Phase::Settling) {
        if Instant::now() >= give_up {
            let who = if row.phase == Phase::Stopping { "handler is" } else { "children are" };
            let error =
                Error::new(ErrorCode::Conflict, format!("the operation's {who} still stopping"));
            return Err(error
                .with_detail("operation_id", wire_id)
                .retry_after(Duration::from_secs(1)));
        }
        looks += 1;
        sleep(Backoff::STORE.delay(looks, 0.0)).await;
        row = reader.find(id).await?;
    }
    let inputs = reader.inputs(&row).await?;
    // The retry of a child or an undo stands alone. Only its handler still learns whose that was.
    let mut origin = inputs.origin.map_err(|_| damage("origin"))?;
    origin.lineage.iter_mut().for_each(|it| (it.root, it.depth, it.keys) = Default::default());
    origin.queued = None;
    let has_any = row.has_steps || row.has_messages;
    let OperationRow { function, version, owner, priority, labels, first_place, .. } = row;
    let progress = Inheritance {
        source: id,
        from: (has_any && !is_fresh && undo.is_none()).then_some(first_place),
        only_once: false,
    };
    let arguments = inputs.arguments.map_err(|_| damage("arguments"))?;
    Ok(Precedent {
        progress,
        function,
        version,
        owner,
        priority,
        origin,
        labels: labels.0,
        arguments,
    })
}

/// The undos of `row` that have failed and that no retry has made good, each as its last retry if it has one.
pub(super) async fn open_undos(
    node: &Node,
    row: &OperationRow,
) -> Result<Vec<OperationRow>, Error> {
    let undo = row.family.0.as_ref().and_then(|it| it.undo.as_ref());
    let (mut open, everything) = (Vec::new(), Scope::everything());
    for id in undo.iter().filter(|it| it.status == Status::Failed).flat_map(|it| &it.operation_ids)
    {
        let (mut next, mut last) = (OpId::parse(id), None);
        while let Some(id) = next {
            last = node.db.get(id, &everything, 0).await.map_err(StoreError::for_caller)?;
            next = last.as_ref().and_then(|it| it.retried_as);
        }
        open.extend(last.filter(|it| it.state.status != Status::Completed));
    }
    Ok(open)
}

/// Stores the retry, and under `key` its acceptance in the same write.
pub(super) async fn resume(
    node: Arc<Node>,
    intake: &Intake,
    (Inheritance { source, from, only_once }, submission): (Inheritance, Submission),
    stakes: Stakes,
    key: Option<KeyHold>,
) -> Result<Result<Acceptance, Refusal>, Error> {
    let bid = Staked::new(node.clone(), stakes, submission.owner.clone(), None).bid();
    let accept =
        intake.accept(submission.into_new(&node), Beginning::AsDraft(DRAFT_TIME), None, Some(bid));
    let draft = accept.new.id;
    let accepted = acceptance(draft.to_wire(), Status::Pending);
    let receipt =
        key.zip(Some(RawJson::new(&accepted)?)).map(|(key, result)| Receipt { key, result });
    // In a task of its own, so that it is carried out even if its caller goes away.
    let task = tokio::spawn(async move {
        match node.db.write(accept).await.map_err(StoreError::for_caller)? {
            Accepted::Stored => {}
            Accepted::Refused(refusal) => return Ok(Err(refusal)),
            _ => return Err(backlog_full(&node)),
        }
        match node
            .db
            .resume(Resume { source, draft, from, receipt, only_once })
            .await
            .map_err(StoreError::for_caller)?
        {
            Resumed::Published => Ok(Ok(accepted)),
            Resumed::SourceGone => Err(Error::not_found(&source.to_wire())),
            Resumed::AlreadyRetried => {
                Err(Error::new(ErrorCode::Conflict, "the operation has been retried already"))
            }
        }
    });
    task.await?
}
