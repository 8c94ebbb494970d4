//! What a caller can do to an operation that exists.

use forrst_core::{
    ErrorCode, OperationId, Status, Timestamp,
    operations::{SendArguments, Sent},
};

use super::node::Node;
use crate::{
    model::{Error, KeyHold, OpId, Scope, text},
    store::{Cancel, Cancelled, Delete, Deletion, Manner, Post, Posted, Receipt, StoreError},
};

pub(crate) fn parse_id(id: &OperationId) -> Result<OpId, Error> {
    OpId::parse(id).ok_or_else(|| Error::not_found(id))
}

/// Makes the operation final now, and tells its handler if that runs here.
pub(super) async fn cancel(
    node: &Node,
    id: &OperationId,
    scope: &Scope,
    manner: Manner,
) -> Result<Timestamp, Error> {
    let cancel = Cancel { id: parse_id(id)?, scope: scope.clone(), manner };
    match write_cancel(node, cancel).await.map_err(StoreError::for_caller)? {
        Cancelled::At(time) => Ok(time),
        Cancelled::Unknown => Err(Error::not_found(id)),
        Cancelled::Refused(status) => {
            let message = match status.is_final() {
                true => format!("the operation is already {status}"),
                false => "the operation has started, and its function cannot be cancelled".into(),
            };
            Err(refusal(ErrorCode::AsyncCannotCancel, message, id, status))
        }
    }
}

/// Cancels an operation that nobody waits for any more, and frees its idempotency key. The write is
/// queued at once.
pub(super) fn abandon(
    node: &Node,
    id: OpId,
) -> impl Future<Output = Result<Cancelled, StoreError>> + use<> {
    write_cancel(node, Cancel { id, scope: Scope::everything(), manner: Manner::Abandon })
}

pub(super) fn write_cancel(
    node: &Node,
    cancel: Cancel,
) -> impl Future<Output = Result<Cancelled, StoreError>> + use<> {
    let (holds, id, kill) = (node.holds.clone(), cancel.id, cancel.manner == Manner::Kill);
    node.db.write_then(cancel, move |cancelled| {
        if let Cancelled::At(_) = cancelled {
            holds.cancel(id, kill);
        }
        cancelled
    })
}

pub(super) async fn delete(node: &Node, wire_id: &OperationId, scope: &Scope) -> Result<(), Error> {
    let id = parse_id(wire_id)?;
    match node.db.write(Delete(id, scope.clone())).await.map_err(StoreError::for_caller)? {
        Deletion::Done => {
            // It is unknown already. If its rows cannot go now, they go with the next pruning.
            let _ = node.db.prune_one(id).await;
            node.signals.deleted(id);
            Ok(())
        }
        Deletion::Unknown => Err(Error::not_found(wire_id)),
        Deletion::Undoing(status) => Err(still_undoing(wire_id, status)),
        Deletion::Unfinished(status) => Err(refusal(
            ErrorCode::Conflict,
            "the operation has not ended; cancel it first",
            wire_id,
            status,
        )),
    }
}

pub(super) fn still_undoing(id: &OperationId, status: Status) -> Error {
    refusal(ErrorCode::Conflict, "the operation's undos have not all ended", id, status)
}

/// Stores a message, and under `key` its answer in the same write.
pub(super) async fn send(
    node: &Node,
    message: SendArguments,
    scope: &Scope,
    key: Option<KeyHold>,
) -> Result<Sent, Error> {
    let (SendArguments { operation_id: id, kind, body, .. }, limits) =
        (message, &node.settings.limits);
    if !text::is_name(&kind) {
        return Err(Error::invalid_argument("type", format!("type: expected {}", text::NAME_RULE)));
    }
    if body.as_str().len() > limits.message_bytes {
        let message = format!("body: over the limit of {} bytes", limits.message_bytes);
        return Err(
            Error::invalid_argument("body", message).with_detail("limit", limits.message_bytes)
        );
    }
    let post = Post {
        id: parse_id(&id)?,
        scope: scope.clone(),
        kind,
        body,
        sender: scope.owner().clone(),
        max_unread: limits.unread_messages,
        key,
    };
    let error = match node.db.write(post).await.map_err(StoreError::for_caller)? {
        Posted::As(sent) => return Ok(sent),
        Posted::Unwanted => return Err(Receipt::lost().for_caller()),
        Posted::Unknown => return Err(Error::not_found(&id)),
        Posted::Ended(status) => {
            return Err(refusal(
                ErrorCode::Conflict,
                format!("the operation is already {status}"),
                &id,
                status,
            ));
        }
        Posted::Unread(limit) => Error::rate_limited(
            format!("the mailbox has reached its limit of {limit} unread messages"),
            limit,
        ),
        Posted::Full(limit) => {
            let message = format!(
                "the mailbox has reached its limit of {limit} messages that no step has used up"
            );
            Error::new(ErrorCode::Conflict, message).with_detail("limit", limit)
        }
    };
    Err(error.with_detail("operation_id", id))
}

/// The refusal of what an operation with that status does not allow.
pub(super) fn refusal(
    code: ErrorCode,
    message: impl Into<String>,
    id: &OperationId,
    status: Status,
) -> Error {
    Error::new(code, message).with_detail("operation_id", id).with_detail("status", status)
}
