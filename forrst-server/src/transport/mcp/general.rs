//! The tools with which a model follows and steers operations, in a host that has no tasks.

use std::{sync::Arc, time::Duration};

use forrst_core::{ErrorObject, OperationId, RawJson, Status, operations::SendArguments};
use rmcp::model::{CallToolResult, ContentBlock, JsonObject, Tool, ToolAnnotations};
use schemars::JsonSchema;
use serde::{Deserialize, de::DeserializeOwned};
use serde_json::{Value, json};

use super::{
    backend::Backend,
    names::{CANCEL, LIST, SEND, WAIT},
    reply,
    schema::Input,
};
use crate::model::decode;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Wait {
    /// The id that a tool has given you.
    operation_id: String,
    /// The most seconds to wait: 25 by default, and no more than that. With 0 it only looks.
    seconds: Option<u32>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct List {
    /// Lists only those that have not ended.
    #[serde(default)]
    unfinished: bool,
    /// How many to list: 20 by default, and at most 100.
    limit: Option<u8>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Message {
    /// The id that a tool has given you.
    operation_id: String,
    /// The type of message that the operation waits for.
    #[serde(rename = "type")]
    kind: String,
    /// Its content, which may be any JSON.
    #[serde(default)]
    body: Value,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Cancel {
    /// The id that a tool has given you.
    operation_id: String,
}

pub(super) fn tools() -> [Tool; 4] {
    fn tool<Args: JsonSchema>(name: &'static str, description: &'static str) -> Tool {
        Tool::new(name, description, Input::new(schemars::schema_for!(Args).to_value()).schema)
    }
    let (reads, changes) =
        (ToolAnnotations::new().read_only(true), ToolAnnotations::new().read_only(false));
    [
        tool::<Wait>(
            WAIT,
            "Waits for an operation that another tool has started, and gives its result. If it has not ended \
             in time, you get its progress; call this again, now or later. Waiting does not affect the work.",
        )
        .with_raw_output_schema(Arc::new(reply::schema(json!({}))))
        .annotate(reads.clone()),
        tool::<List>(
            LIST,
            "Lists your operations, newest first. Use it to find an operation_id that you have lost, and to \
             see whether a call that timed out has started its work, before you call again.",
        )
        .annotate(reads),
        tool::<Message>(
            SEND,
            "Sends a message to an operation, such as the answer or approval that it waits for. Then wait for \
             the operation again.",
        )
        .annotate(changes.clone()),
        tool::<Cancel>(CANCEL, "Stops an operation for good. Use it only when its work is no longer wanted.")
            .annotate(changes.destructive(true).idempotent(true)),
    ]
}

/// What a general tool comes to.
pub(super) enum Done {
    Reply(CallToolResult),
    Follow(OperationId, Option<Duration>),
}

fn read<Args: DeserializeOwned>(given: JsonObject) -> Result<Args, ErrorObject> {
    decode(RawJson::from(Value::from(given)).as_str(), "/call/arguments")
}

fn said(text: String) -> Done {
    Done::Reply(CallToolResult::success(vec![ContentBlock::text(text)]))
}

pub(super) fn is_one(name: &str) -> bool {
    [WAIT, LIST, SEND, CANCEL].contains(&name)
}

pub(super) async fn call(
    backend: &impl Backend,
    name: &str,
    given: JsonObject,
) -> Result<Done, ErrorObject> {
    Ok(match name {
        WAIT => {
            let Wait { operation_id, seconds } = read(given)?;
            Done::Follow(
                operation_id.as_str().into(),
                seconds.map(|it| Duration::from_secs(it.into())),
            )
        }
        SEND => {
            let Message { operation_id, kind, body } = read(given)?;
            backend
                .send(SendArguments::new(operation_id.as_str().into(), kind, body.into()), None)
                .await?;
            said(format!("The message was sent. Call {WAIT} to see what comes of it."))
        }
        CANCEL => {
            let Cancel { operation_id } = read(given)?;
            backend.cancel(&operation_id.as_str().into()).await?;
            said(format!("The operation {operation_id} was cancelled."))
        }
        _ => {
            let List { unfinished, limit } = read(given)?;
            let statuses =
                if unfinished { &[Status::Pending, Status::Processing][..] } else { &[] };
            let found = backend.list(statuses, limit.unwrap_or(20).clamp(1, 100).into()).await?;
            said(serde_json::to_string(&found).unwrap_or_default())
        }
    })
}
